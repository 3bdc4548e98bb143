// One iteration on a grid of three or four axes. Reference: gputv/_backends/reference/iteration.py.
//
// A block marches through a run of planes, one thread per column and channel. At plane z it takes
// the primal step there and the dual step at z - 1, whose dual is still in registers and whose
// extrapolated primal is in shared memory.
//
// Isotropic float32, a window of 32 x 16, 32 planes: 5 arrays come in and 4 go out,
// 20 * (32 * 16 * 33) / (31 * 15 * 32) + 16 = 38.7 bytes per voxel. The neighbours' dual is read
// from addresses that the block has just loaded.
//
// With four axes a block takes one frame, a position on the first axis, and repeats the primal step
// of the frames beside it. Consecutive blocks take consecutive frames, so that those reads can hit
// the level-2 cache.
#include "window.h"

namespace gputv {

constexpr int PLANE_THREADS = 512;

template <class Real, class Tv>
__global__ void __launch_bounds__(PLANE_THREADS, sizeof(Real) == 4 && Tv::components == 3 ? 2 : 1)
advance_planes(const Shape<Real> shape, const Item<Real>* __restrict__ table, const Real* __restrict__ data,
               const Real* __restrict__ fidelity, const Real* __restrict__ box,
               const Real* __restrict__ weight_map, const Real* __restrict__ primal,
               const Real* __restrict__ dual, Real* __restrict__ next_primal, Real* __restrict__ next_dual,
               const Turn turn, const Cut cut_z, const Cut cut_y, const Cut cut_x) {
  constexpr int T = 0, Z = Tv::dims - 3, Y = Z + 1, X = Z + 2, BACK = Tv::dims;
  __shared__ Real shown[2][PLANE_THREADS], squares[Tv::groups][PLANE_THREADS];

  const int frames = Tv::dims == 4 ? int(shape.length[T]) : 1, frame = blockIdx.x % frames;
  const unsigned per_run = cut_y.count * cut_x.count, blocks = frames * cut_z.count * per_run;
  const unsigned item = blockIdx.x / blocks, block = blockIdx.x % blocks / frames;
  const Input<Tv, Real> input(shape, item, data, fidelity, box, weight_map, primal, dual);
  const Output<Tv, Real> output(shape, item, next_primal, next_dual);
  if (table[item].active == 0) {
    if (turn.first_launch) carry_over(input, output, blocks);
    return;
  }
  const StepSizes<Real> steps = steps_at(table[item], turn.rule, Real(Tv::share), turn.iteration);
  const Datum<Real> blank = input.template blank_datum<true>(threadIdx.z);

  // Threads beyond a Neumann border wrap around too. No difference links them, and they store nothing.
  const bool periodic = shape.periodic;
  const int depth = int(shape.length[Z]), height = int(shape.length[Y]), width = int(shape.length[X]);
  const int y = cut_y.coordinate(block % per_run / cut_x.count, threadIdx.y);
  const int x = cut_x.coordinate(block % cut_x.count, threadIdx.x);
  const bool stores = cut_y.keeps(threadIdx.y) && cut_x.keeps(threadIdx.x) && y < height && x < width;
  const int row = wrapped(y, height), column = wrapped(x, width);
  const int up = (row > 0 ? -1 : height - 1) * width, down = (row + 1 < height ? 1 : 1 - height) * width;
  const int left = column > 0 ? -1 : width - 1, right = column + 1 < width ? 1 : 1 - width;
  const auto element_at = [&](int t, int z) {
    const Index plane = Index(Tv::dims == 4 ? wrapped_nearby(t, frames) : 0) * depth + wrapped_nearby(z, depth);
    return threadIdx.z * shape.sites + (plane * height + row) * width + column;
  };
  const auto component = [&](int j) { return input.dual + j * input.elements; };

  // Leaves the new primal in u and the old dual in `own`, and returns the extrapolated primal.
  const auto primal_step = [&](int t, int z, Real dual_behind, Real& u, Real* own) {
    const Index element = element_at(t, z);
    const Datum<Real> datum = input.template datum<true>(blank, element);
    Real across[Tv::components], extrapolated;
    u = input.primal[element];
    load_dual<Tv>(input.dual, input.elements, element, own);
    if constexpr (Tv::dims == 4) across[T] = component(T)[element_at(t - 1, z)];
    across[Z] = dual_behind;
    across[Y] = component(Y)[element + up];
    across[X] = component(X)[element + left];
    if constexpr (Tv::sides == 2) {
      if constexpr (Tv::dims == 4) across[BACK + T] = component(BACK + T)[element_at(t + 1, z)];
      across[BACK + Z] = component(BACK + Z)[element_at(t, z + 1)];
      across[BACK + Y] = component(BACK + Y)[element + down];
      across[BACK + X] = component(BACK + X)[element + right];
    }
    const Real minus_div = adjoint<Tv>(own, across, shape.scale);
    with_data_term(shape.data_term, [&](auto data_term) {
      extrapolated = primal_update<decltype(data_term)>(u, minus_div, datum, steps);
    });
    return extrapolated;
  };

  // A difference that does not exist is taken to the site itself.
  const Ranks ranks;
  const bool has_down = linked(y, height, periodic), has_up = linked(y - 1, height, periodic);
  const bool has_right = linked(x, width, periodic), has_left = linked(x - 1, width, periodic);
  const bool has_later = Tv::dims == 3 || linked(frame, frames, periodic);
  const bool has_earlier = Tv::dims == 3 || linked(frame - 1, frames, periodic);

  const int first = block / per_run * cut_z.kept, last = min(first + cut_z.kept, depth);
  const int start = Tv::sides == 2 && exists(first - 1, depth, periodic) ? first - 1 : first;
  Real lagging[Tv::components] = {};  // the dual at z - 1
  Real extrapolated[3] = {};          // the extrapolated primal at z, z - 1 and z - 2
  lagging[Z] = component(Z)[element_at(frame, start - 1)];

  _Pragma("unroll 1")
  for (int z = start; z <= last; ++z) {
    Real u, own[Tv::components], after[Tv::dims], before[Tv::dims] = {};
    extrapolated[2] = extrapolated[1], extrapolated[1] = extrapolated[0];
    if constexpr (Tv::dims == 4) {
      after[T] = before[T] = extrapolated[1];
      _Pragma("unroll 1")
      for (int side = 0; side < Tv::sides && z > first; ++side) {
        if (!(side == 0 ? has_later : has_earlier)) continue;
        const int t = side == 0 ? frame + 1 : frame - 1;
        const Real beside = primal_step(t, z - 1, component(Z)[element_at(t, z - 2)], u, own);
        if (side == 0) after[T] = beside;
        else before[T] = beside;
      }
    }
    GPUTV_UNROLL
    for (int j = 0; j < Tv::components; ++j) own[j] = 0;
    if (exists(z, depth, periodic)) {
      extrapolated[0] = primal_step(frame, z, lagging[Z], u, own);
      if (stores && z >= first && z < last) output.primal[element_at(frame, z)] = u;
      shown[z & 1][ranks.own] = extrapolated[0];
    }

    if (z > first) {
      const Real* const plane = shown[(z - 1) & 1];
      const bool has_next = linked(z - 1, depth, periodic), has_previous = linked(z - 2, depth, periodic);
      Real rises[Tv::components];
      after[Z] = extrapolated[0];
      after[Y] = plane[has_down ? ranks.down : ranks.own];
      after[X] = plane[has_right ? ranks.right : ranks.own];
      if constexpr (Tv::sides == 2) {
        before[Z] = has_previous ? extrapolated[2] : extrapolated[1];
        before[Y] = plane[has_up ? ranks.up : ranks.own];
        before[X] = plane[has_left ? ranks.left : ranks.own];
      }
      differences<Tv>(extrapolated[1], after, before, rises);
      DualUpdate<Tv, Real> update;
      update.ascend(lagging, rises, shape.scale, steps);
      if (blockDim.z > 1) {
        GPUTV_UNROLL
        for (int g = 0; g < Tv::groups; ++g) squares[g][ranks.own] = update.group[g], update.group[g] = 0;
        __syncthreads();
        for_each_channel([&](int rank) {
          GPUTV_UNROLL
          for (int g = 0; g < Tv::groups; ++g) update.group[g] += squares[g][rank];
        });
      }
      const Real whole[2] = {Real(has_later && has_next && has_down && has_right),
                             Real(has_earlier && has_previous && has_up && has_left)};
      if (weight_map) {
        const Index site = element_at(frame, z - 1) + (Index(item) - threadIdx.z) * shape.sites;
        update.close(whole, at_site(steps, weight_map[site]));
      } else {
        update.close(whole, steps);
      }
      update.shrink(lagging);
      if (stores) output.store_dual(element_at(frame, z - 1), lagging);
    }
    GPUTV_UNROLL
    for (int j = 0; j < Tv::components; ++j) lagging[j] = own[j];
    __syncthreads();
  }
}

}  // namespace gputv
