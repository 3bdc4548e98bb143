// Several iterations on a 2-D grid in one launch. Reference: gputv/_backends/reference/iteration.py.
//
// A thread keeps `Rows` sites of one column in registers, and shows its neighbours only what they
// need through shared memory. Each iteration spoils more sites at the tile's rim, so a tile is
// loaded with a halo and only its middle is stored.
//
// Isotropic float32, 64 x 64 sites, 8 iterations: 4 arrays of 64^2 come in and 3 of 48^2 go out,
// (16 * 64^2 / 48^2 + 12) / 8 = 5.1 bytes per pixel and iteration instead of 28.
#include "window.h"

namespace gputv {

constexpr int MAX_DEPTH = 32;

// One thread's sites. In the unrolled loops over them, a test such as `r > 0` is repeated inside
// the index so that even the branch that is not taken stays within its array.
template <class Real, class Tv, bool General, int Rows, int Threads> struct Column {
  static constexpr int sides = Tv::sides, Y = 0, X = 1, BACK_Y = 2, BACK_X = 3;
  // Planes [0, sides) show the dual along x, and plane `sides` the extrapolated primal.
  using Planes = Real[sides + 1][Rows][Threads];
  // The dual along y at the two ends of each thread's rows.
  using Ends = Real[sides][Threads];

  const Shape<Real>& shape;
  Planes& planes;
  Ends& ends;
  const Ranks ranks;
  int top, x;          // of the first site; they may lie outside the grid
  unsigned links = 0;  // bit r + 1: the difference from row r to the next exists
  Real primal[Rows], dual[Rows][Tv::components], extrapolated[Rows];
  Datum<Real> datum[Rows];
  Real part[Rows];  // of the weight, if there is a map

  GPUTV_INLINE Column(const Shape<Real>& shape, Planes& planes, Ends& ends, int top, int x)
      : shape(shape), planes(planes), ends(ends), top(top), x(x) {
    _Pragma("unroll 1")
    for (int r = -1; r < Rows; ++r) links |= unsigned(linked(top + r, height(), shape.periodic)) << (r + 1);
  }

  GPUTV_INLINE int height() const { return int(shape.length[0]); }
  GPUTV_INLINE int width() const { return int(shape.length[1]); }
  GPUTV_INLINE bool linked_y(int r) const { return links >> (r + 1) & 1; }
  GPUTV_INLINE bool linked_x(int step) const { return linked(x + step, width(), shape.periodic); }

  // Sites beyond a Neumann border get a zero dual, and no difference links them to the grid.
  GPUTV_INLINE void load(const Input<Tv, Real>& input) {
    const Index origin = threadIdx.z * shape.sites + wrapped(x, width());
    const Datum<Real> blank = input.template blank_datum<General>(threadIdx.z);
    int y = wrapped(top, height());
    GPUTV_UNROLL
    for (int r = 0; r < Rows; ++r, y = y + 1 < height() ? y + 1 : 0) {
      primal[r] = part[r] = 0, datum[r] = blank;
      GPUTV_UNROLL
      for (int j = 0; j < Tv::components; ++j) dual[r][j] = 0;
      if (!exists(top + r, height(), shape.periodic) || !exists(x, width(), shape.periodic)) continue;
      const Index element = origin + Index(y) * width();
      primal[r] = input.primal[element];
      datum[r] = input.template datum<General>(blank, element);
      if (General && input.weight_map) part[r] = input.weight_map[element - threadIdx.z * shape.sites];
      load_dual<Tv>(input.dual, input.elements, element, dual[r]);
    }
  }

  GPUTV_INLINE void tau(const StepSizes<Real>& steps) {
    GPUTV_UNROLL
    for (int side = 0; side < sides; ++side) {
      ends[side][ranks.own] = dual[side == 0 ? Rows - 1 : 0][2 * side + Y];
      GPUTV_UNROLL
      for (int r = 0; r < Rows; ++r) planes[side][r][ranks.own] = dual[r][2 * side + X];
    }
    __syncthreads();
    GPUTV_UNROLL
    for (int r = 0; r < Rows; ++r) {
      Real across[Tv::components];
      across[Y] = r > 0 ? dual[r > 0 ? r - 1 : r][Y] : ends[0][ranks.up];
      across[X] = planes[0][r][ranks.left];
      if constexpr (sides == 2) {
        across[BACK_Y] = r + 1 < Rows ? dual[r + 1 < Rows ? r + 1 : r][BACK_Y] : ends[1][ranks.down];
        across[BACK_X] = planes[1][r][ranks.right];
      }
      extrapolated[r] = adjoint<Tv>(dual[r], across, shape.scale);
    }
    with_data_term<General ? ALL_TERMS : PLAIN_TERM>(shape.data_term, [&](auto data_term) {
      GPUTV_UNROLL
      for (int r = 0; r < Rows; ++r)
        extrapolated[r] = primal_update<decltype(data_term)>(primal[r], extrapolated[r], datum[r], steps);
    });
  }

  GPUTV_INLINE void sigma(const StepSizes<Real>& steps, bool mapped) {
    auto& shown = planes[sides];
    asm volatile("" : "+r"(links));  // or each bit is taken out of the loop into a register of its own
    GPUTV_UNROLL
    for (int r = 0; r < Rows; ++r) shown[r][ranks.own] = extrapolated[r];
    __syncthreads();
    const int right = linked_x(0) ? ranks.right : ranks.own, left = linked_x(-1) ? ranks.left : ranks.own;
    DualUpdate<Tv, Real> update[Rows];
    GPUTV_UNROLL
    for (int r = 0; r < Rows; ++r) {
      Real after[2], before[2] = {}, rises[Tv::components];
      after[Y] = r + 1 < Rows ? extrapolated[r + 1 < Rows ? r + 1 : r] : shown[0][ranks.down];
      after[Y] = linked_y(r) ? after[Y] : extrapolated[r];
      after[X] = shown[r][right];
      if constexpr (sides == 2) {
        before[Y] = r > 0 ? extrapolated[r > 0 ? r - 1 : r] : shown[Rows - 1][ranks.up];
        before[Y] = linked_y(r - 1) ? before[Y] : extrapolated[r];
        before[X] = shown[r][left];
      }
      differences<Tv>(extrapolated[r], after, before, rises);
      update[r].ascend(dual[r], rises, shape.scale, steps);
    }
    if (blockDim.z > 1) couple_channels(update);

    const auto project = [&](bool by_site) {
      GPUTV_UNROLL
      for (int r = 0; r < Rows; ++r) {
        const Real whole[2] = {Real(linked_y(r) && linked_x(0)), Real(linked_y(r - 1) && linked_x(-1))};
        update[r].close(whole, by_site ? at_site(steps, part[r]) : steps);
        update[r].shrink(dual[r]);
      }
    };
    // Each copy is compiled knowing the rule, which leaves no branch between the rows.
    if (General && mapped) project(true);
    else if (steps.fixed_point) project(false);
    else project(false);
  }

  // The squared magnitudes borrow the planes, which are idle at this point.
  GPUTV_INLINE void couple_channels(DualUpdate<Tv, Real> (&update)[Rows]) {
    if constexpr (Tv::groups > sides) __syncthreads();
    GPUTV_UNROLL
    for (int i = 0; i < Rows * Tv::groups; ++i) {
      planes[i / Rows][i % Rows][ranks.own] = update[i % Rows].group[i / Rows];
      update[i % Rows].group[i / Rows] = 0;
    }
    __syncthreads();
    for_each_channel([&](int rank) {
      GPUTV_UNROLL
      for (int i = 0; i < Rows * Tv::groups; ++i) update[i % Rows].group[i / Rows] += planes[i / Rows][i % Rows][rank];
    });
    __syncthreads();
  }

  GPUTV_INLINE void store(const Output<Tv, Real>& output, Cut cut_y, Cut cut_x) const {
    if (!cut_x.keeps(threadIdx.x) || x >= width()) return;
    GPUTV_UNROLL
    for (int r = 0; r < Rows; ++r) {
      if (!cut_y.keeps(threadIdx.y * Rows + r) || top + r >= height()) continue;
      const Index element = threadIdx.z * shape.sites + Index(top + r) * width() + x;
      output.primal[element] = primal[r];
      output.store_dual(element, dual[r]);
    }
  }
};

// A thread has 128 registers. With 256 threads, a second block loads while the first computes.
template <class Real, class Tv, bool General, int Rows, int Threads>
__global__ void __launch_bounds__(Threads, 512 / Threads)
advance_tiles(const Shape<Real> shape, const Item<Real>* __restrict__ table, const Real* __restrict__ data,
              const Real* __restrict__ fidelity, const Real* __restrict__ box,
              const Real* __restrict__ weight_map, const Real* __restrict__ primal,
              const Real* __restrict__ dual, Real* __restrict__ next_primal, Real* __restrict__ next_dual,
              const Turn turn, const Cut cut_y, const Cut cut_x) {
  using Own = Column<Real, Tv, General, Rows, Threads>;
  __shared__ typename Own::Planes planes;
  __shared__ typename Own::Ends ends;
  __shared__ StepSizes<Real> schedule[MAX_DEPTH];

  const unsigned tiles = cut_y.count * cut_x.count, item = blockIdx.x / tiles, tile = blockIdx.x % tiles;
  const Input<Tv, Real> input(shape, item, data, fidelity, box, weight_map, primal, dual);
  if (table[item].active == 0) {
    if (turn.first_launch) carry_over(input, Output<Tv, Real>(shape, item, next_primal, next_dual), tiles);
    return;
  }
  for (int level = thread_rank(); level < turn.depth; level += thread_count())
    schedule[level] = steps_at(table[item], turn.rule, Real(Tv::share), turn.iteration + level);

  Own column(shape, planes, ends, cut_y.coordinate(tile / cut_x.count, threadIdx.y * Rows),
             cut_x.coordinate(tile % cut_x.count, threadIdx.x));
  column.load(input);
  __syncthreads();
  _Pragma("unroll 1")
  for (int level = 0; level < turn.depth; ++level) {
    column.tau(specialised<General>(schedule[level]));
    column.sigma(specialised<General>(schedule[level]), weight_map != nullptr);
  }
  column.store(Output<Tv, Real>(shape, item, next_primal, next_dual), cut_y, cut_x);
}

}  // namespace gputv
