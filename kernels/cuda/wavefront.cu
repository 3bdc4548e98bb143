// Several iterations on a 3-D grid in one launch. Reference: gputv/_backends/reference/iteration.py.
//
// A block marches through a run of planes, and a thread holds `Rows` sites of one column of the
// window. Each plane passes through a pipeline with a level for each iteration, in registers. A
// level takes the primal step at plane z and the dual step at z - 1, and hands z - 1 to the next.
// As in tiles.cu, each level spoils more sites at the rim, so only the middle is stored.
//
// Isotropic float32, a window of 46 x 33, 128 planes, 3 iterations: 5 arrays come in and 4 go out,
// (20 * (46 * 33 * 134) / (40 * 27 * 128) + 16) / 3 = 15.1 bytes per voxel and iteration.
#include "window.h"

namespace gputv {

constexpr int WAVEFRONT_THREADS = 512;

// One thread's part of the pipeline. In the unrolled loops over its rows, a test such as `r > 0` is
// repeated inside the index so that even the branch that is not taken stays within its array.
template <class Real, class Tv, bool General, int Rows> struct Pipeline {
  static constexpr int sides = Tv::sides, Z = 0, Y = 1, X = 2, BACK = 3;

  struct Plane {
    Real primal[Rows], dual[Rows][Tv::components], data[Rows], fidelity[Rows];
  };

  struct Level {
    Plane behind;                    // z - 1, whose dual is still that of the level before
    Plane ahead;                     // z + 1, whose backward dual a two-sided stencil needs at z
    Real extrapolated[sides][Rows];  // at z - 1, and at z - 2
  };

  // What the threads show one another. Two boards take turns, so an exchange needs one barrier.
  struct Board {
    Real values[Rows][WAVEFRONT_THREADS];  // the extrapolated primal, or a group's squares
    Real dual_x[sides][Rows][WAVEFRONT_THREADS];
    Real dual_y[sides][WAVEFRONT_THREADS];  // of a thread's last row, and of its first
  };

  const Shape<Real>& shape;
  Board (&boards)[2];
  const Real* volatile& weight_map;  // the item's; the pointer lies in shared memory to spare registers
  const Ranks ranks;
  int side_up = 0;     // which board is in use
  int offset[Rows];    // of each site in a plane of the grid, or -1 beyond a Neumann border
  unsigned links = 0;  // bit r + 1: the difference from row r to the next exists
  unsigned kept = 0;   // bit r: row r is stored
  bool has_left, has_right;

  GPUTV_INLINE Pipeline(const Shape<Real>& shape, Board (&boards)[2], const Real* volatile& weight_map, Cut cut_y,
                        Cut cut_x, int window)
      : shape(shape), boards(boards), weight_map(weight_map) {
    const int height = int(shape.length[Y]), width = int(shape.length[X]);
    const int top = cut_y.coordinate(window / cut_x.count, threadIdx.y * Rows);
    const int x = cut_x.coordinate(window % cut_x.count, threadIdx.x);
    has_left = linked(x - 1, width, shape.periodic), has_right = linked(x, width, shape.periodic);
    links = linked(top - 1, height, shape.periodic);
    GPUTV_UNROLL
    for (int r = 0; r < Rows; ++r) {
      const int y = top + r;
      const bool there = exists(y, height, shape.periodic) && exists(x, width, shape.periodic);
      offset[r] = there ? wrapped(y, height) * width + wrapped(x, width) : -1;
      links |= unsigned(linked(y, height, shape.periodic)) << (r + 1);
      kept |= unsigned(cut_y.keeps(threadIdx.y * Rows + r) && cut_x.keeps(threadIdx.x) && y < height && x < width) << r;
    }
  }

  GPUTV_INLINE bool linked_y(int r) const { return links >> (r + 1) & 1; }
  GPUTV_INLINE Index origin(int z) const { return threadIdx.z * shape.sites + z * shape.length[Y] * shape.length[X]; }

  // Sites that are not `wanted`, or lie beyond a Neumann border, get a zero dual.
  GPUTV_INLINE Plane load(const Input<Tv, Real>& input, int z, bool wanted) const {
    Plane plane = {};
    GPUTV_UNROLL
    for (int r = 0; r < Rows; ++r) {
      plane.fidelity[r] = 1;
      if (!wanted || offset[r] < 0) continue;
      const Index element = origin(z) + offset[r];
      plane.primal[r] = input.primal[element];
      plane.data[r] = input.data[element];
      if (General && input.fidelity) plane.fidelity[r] = input.fidelity[element];
      load_dual<Tv>(input.dual, input.elements, element, plane.dual[r]);
    }
    return plane;
  }

  GPUTV_INLINE void store(const Output<Tv, Real>& output, int z, const Plane& plane) const {
    GPUTV_UNROLL
    for (int r = 0; r < Rows; ++r) {
      if (!(kept >> r & 1)) continue;
      output.primal[origin(z) + offset[r]] = plane.primal[r];
      output.store_dual(origin(z) + offset[r], plane.dual[r]);
    }
  }

  static GPUTV_INLINE void swap(Plane& one, Plane& other) {
    const Plane first = one;
    one = other, other = first;
  }

  // Takes plane z + sides - 1, and leaves in its place plane z - 1, one iteration further on.
  GPUTV_INLINE void advance(Level& level, Plane& plane, int z, Datum<Real> blank, const StepSizes<Real>& steps) {
    if constexpr (sides == 2) swap(plane, level.ahead);
    Board& board = boards[side_up ^= 1];
    GPUTV_UNROLL
    for (int r = 0; r < Rows; ++r) board.values[r][ranks.own] = level.extrapolated[0][r];
    GPUTV_UNROLL
    for (int side = 0; side < sides; ++side) {
      board.dual_y[side][ranks.own] = plane.dual[side == 0 ? Rows - 1 : 0][BACK * side + Y];
      GPUTV_UNROLL
      for (int r = 0; r < Rows; ++r) board.dual_x[side][r][ranks.own] = plane.dual[r][BACK * side + X];
    }
    __syncthreads();

    Real extrapolated[Rows];
    primal_step(level, plane, board, blank, steps, extrapolated);
    dual_step(level, z - 1, board, steps, extrapolated);
    GPUTV_UNROLL
    for (int r = 0; r < Rows; ++r) {
      level.extrapolated[sides - 1][r] = level.extrapolated[0][r];
      level.extrapolated[0][r] = extrapolated[r];
    }
    swap(plane, level.behind);
  }

  GPUTV_INLINE void primal_step(const Level& level, Plane& plane, const Board& board, Datum<Real> datum,
                                const StepSizes<Real>& steps, Real (&extrapolated)[Rows]) const {
    GPUTV_UNROLL
    for (int r = 0; r < Rows; ++r) {
      Real across[Tv::components];
      across[Z] = level.behind.dual[r][Z];
      across[Y] = r > 0 ? plane.dual[r > 0 ? r - 1 : r][Y] : board.dual_y[0][ranks.up];
      across[X] = board.dual_x[0][r][ranks.left];
      if constexpr (sides == 2) {
        across[BACK + Z] = level.ahead.dual[r][BACK + Z];
        across[BACK + Y] = r + 1 < Rows ? plane.dual[r + 1 < Rows ? r + 1 : r][BACK + Y] : board.dual_y[1][ranks.down];
        across[BACK + X] = board.dual_x[1][r][ranks.right];
      }
      extrapolated[r] = adjoint<Tv>(plane.dual[r], across, shape.scale);
    }
    with_data_term<General ? ALL_TERMS : PLAIN_TERM>(shape.data_term, [&](auto data_term) {
      GPUTV_UNROLL
      for (int r = 0; r < Rows; ++r) {
        datum.value = plane.data[r], datum.fidelity = plane.fidelity[r];
        extrapolated[r] = primal_update<decltype(data_term)>(plane.primal[r], extrapolated[r], datum, steps);
      }
    });
  }

  // At plane z, which is `level.behind`. A difference that does not exist is taken to the site itself.
  GPUTV_INLINE void dual_step(Level& level, int z, const Board& board, const StepSizes<Real>& steps,
                              const Real (&next)[Rows]) {
    const int planes = int(shape.length[Z]);
    const bool has_next = linked(z, planes, shape.periodic), has_previous = linked(z - 1, planes, shape.periodic);
    const Real(&here)[Rows] = level.extrapolated[0];
    DualUpdate<Tv, Real> update[Rows];
    GPUTV_UNROLL
    for (int r = 0; r < Rows; ++r) {
      Real after[3], before[3] = {}, rises[Tv::components];
      after[Z] = has_next ? next[r] : here[r];
      after[Y] = r + 1 < Rows ? here[r + 1 < Rows ? r + 1 : r] : board.values[0][ranks.down];
      after[Y] = linked_y(r) ? after[Y] : here[r];
      after[X] = board.values[r][has_right ? ranks.right : ranks.own];
      if constexpr (sides == 2) {
        before[Z] = has_previous ? level.extrapolated[1][r] : here[r];
        before[Y] = r > 0 ? here[r > 0 ? r - 1 : r] : board.values[Rows - 1][ranks.up];
        before[Y] = linked_y(r - 1) ? before[Y] : here[r];
        before[X] = board.values[r][has_left ? ranks.left : ranks.own];
      }
      differences<Tv>(here[r], after, before, rises);
      update[r].ascend(level.behind.dual[r], rises, shape.scale, steps);
    }
    if (blockDim.z > 1) couple_channels(update);
    GPUTV_UNROLL
    for (int r = 0; r < Rows; ++r) {
      const Real whole[2] = {Real(has_next && linked_y(r) && has_right),
                             Real(has_previous && linked_y(r - 1) && has_left)};
      // No register is left to carry a site's weight through the levels, so each reads it from cache.
      const auto part = [&] {
        return offset[r] < 0 ? Real(0) : weight_map[wrapped(z, planes) * shape.length[Y] * shape.length[X] + offset[r]];
      };
      update[r].close(whole, General && weight_map ? at_site(steps, part()) : steps);
      update[r].shrink(level.behind.dual[r]);
    }
  }

  GPUTV_INLINE void couple_channels(DualUpdate<Tv, Real> (&update)[Rows]) {
    GPUTV_UNROLL
    for (int g = 0; g < Tv::groups; ++g) {
      Board& board = boards[side_up ^= 1];
      GPUTV_UNROLL
      for (int r = 0; r < Rows; ++r) board.values[r][ranks.own] = update[r].group[g], update[r].group[g] = 0;
      __syncthreads();
      for_each_channel([&](int rank) {
        GPUTV_UNROLL
        for (int r = 0; r < Rows; ++r) update[r].group[g] += board.values[r][rank];
      });
    }
  }
};

// A launch runs `turn.depth` of the `Depth` levels. A thread has 128 registers.
template <class Real, class Tv, bool General, int Rows, int Depth>
__global__ void __launch_bounds__(WAVEFRONT_THREADS, 1)
advance_wavefront(const Shape<Real> shape, const Item<Real>* __restrict__ table, const Real* __restrict__ data,
                  const Real* __restrict__ fidelity, const Real* __restrict__ box,
                  const Real* __restrict__ weight_map, const Real* __restrict__ primal,
                  const Real* __restrict__ dual, Real* __restrict__ next_primal, Real* __restrict__ next_dual,
                  const Turn turn, const Cut cut_z, const Cut cut_y, const Cut cut_x) {
  using Own = Pipeline<Real, Tv, General, Rows>;
  __shared__ typename Own::Board boards[2];
  __shared__ StepSizes<Real> schedule[Depth];
  __shared__ const Real* volatile own_map;

  const unsigned per_run = cut_y.count * cut_x.count, blocks = cut_z.count * per_run;
  const unsigned item = blockIdx.x / blocks, block = blockIdx.x % blocks;
  const Input<Tv, Real> input(shape, item, data, fidelity, box, weight_map, primal, dual);
  const Output<Tv, Real> output(shape, item, next_primal, next_dual);
  if (table[item].active == 0) {
    if (turn.first_launch) carry_over(input, output, blocks);
    return;
  }
  for (int level = thread_rank(); level < turn.depth; level += thread_count())
    schedule[level] = steps_at(table[item], turn.rule, Real(Tv::share), turn.iteration + level);
  if (General && thread_rank() == 0) own_map = input.weight_map;
  __syncthreads();

  const int planes = int(shape.length[0]), lag = Tv::sides * turn.depth;
  const int first = block / per_run * cut_z.kept, last = min(first + cut_z.kept, planes);
  const int start = shape.periodic ? first - cut_z.halo : max(first - cut_z.halo, 0);
  const int stop = shape.periodic ? last + cut_z.halo : min(last + cut_z.halo, planes);
  const Datum<Real> blank = input.template blank_datum<General>(threadIdx.z);
  Own pipeline(shape, boards, own_map, cut_y, cut_x, block % per_run);
  typename Own::Level levels[Depth] = {};

  // One block has the multiprocessor to itself, so it asks for each plane a step before it needs it.
  int source = wrapped(start, planes);
  typename Own::Plane coming = pipeline.load(input, source, true);
  _Pragma("unroll 1")
  for (int front = start; front < last + lag; ++front) {
    typename Own::Plane plane = coming;
    source = source + 1 < planes ? source + 1 : 0;
    coming = pipeline.load(input, source, front + 1 < stop);
    GPUTV_UNROLL
    for (int level = 0; level < Depth; ++level)
      if (level < turn.depth)
        pipeline.advance(levels[level], plane, front - Tv::sides * (level + 1) + 1, blank,
                         specialised<General>(schedule[level]));
    if (front - lag >= first) pipeline.store(output, front - lag, plane);
  }
}

}  // namespace gputv
