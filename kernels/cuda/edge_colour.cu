// Edge-colour batches: a thread for each edge of a colour, in place and without atomics.
#include "../edge_update.h"

namespace gputv {

// The colours [first, last) of an edge list. More than one colour needs a grid of one block, whose
// barrier then stands in for the end of a launch. An edge moves 32 bytes in float32: its ends, its
// dual in and out, and two values in and out.
template <class Real>
__global__ void graph_colours(Real* primal, Real* dual, const Real* mobility, const int* ends, const Real* shares,
                              const Index* starts, Index first, Index last, Index sites, Index edges, Index channels,
                              Real weight, Real relaxation) {
  const Flows<Real> flows{primal, dual, mobility, channels, sites, edges, Real(1), relaxation};
  const Index thread = Index(blockIdx.x) * blockDim.x + threadIdx.x;
  for (Index colour = first; colour < last; ++colour) {
    const Index edge = starts[colour] + thread;
    if (edge < starts[colour + 1])
      update_edge(flows, edge, ends[2 * edge], ends[2 * edge + 1], shares ? weight * shares[edge] : weight);
    __syncthreads();
  }
}

// One colour along one axis of a batch of grids, each seen as (outer, length, inner): the `count`
// edges that leave the positions first, first + 2, ... The one that leaves the last wraps around.
template <class Real>
__global__ void grid_colour(Real* primal, Real* dual, const Real* mobility, const Real* radii, Index items,
                            Index dims, Index axis, Index channels, Index outer, Index length, Index inner,
                            Index first, Index count, Real scale, Real relaxation) {
  const Index thread = Index(blockIdx.x) * blockDim.x + threadIdx.x, line = thread / inner;
  const Index item = line / (count * outer), sites = outer * length * inner;
  if (item >= items) return;
  const Index position = first + 2 * (line % count);
  const Index start = line / count % outer * length * inner + thread % inner;
  const Index tail = start + position * inner, head = position + 1 < length ? tail + inner : start;
  const Index at = item * channels * sites;
  const Flows<Real> flows{primal + at, dual + (item * dims + axis) * channels * sites,
                          mobility ? mobility + at : nullptr, channels, sites, sites, scale, relaxation};
  update_edge(flows, tail, tail, head, radii[item]);
}

}  // namespace gputv
