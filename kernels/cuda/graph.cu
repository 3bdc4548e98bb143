// StepSizes over all vertices or all edges of a graph, in one launch whatever the degrees.
#include "../graph_steps.h"
#include "reduction.h"

namespace gputv {

constexpr int GATHER_THREADS = 256;

// The edges at vertex v are slots[offsets[v] .. offsets[v + 1]), each 2 * edge + (v is the head).
// `hubs` lists the vertices with at least `hub_degree` edges.
struct Incidence {
  const int *offsets, *slots, *hubs;
  Index hub_count, hub_degree, sites, edges, channels;
};

// Calls finish(channel, vertex, D'p) once for each element. The first blocks each add up one hub,
// as a tree. The others have a thread for each vertex. The order of the additions is fixed.
template <class Total, class Real, class Finish>
GPUTV_INLINE void gather(const Incidence& graph, const Real* dual, Finish finish) {
  __shared__ Total parts[GATHER_THREADS];
  const auto add = [&](Index channel, Index vertex, Index skip, Index stride) {
    Total minus_div = 0;
    for (Index at = graph.offsets[vertex] + skip; at < graph.offsets[vertex + 1]; at += stride) {
      const int slot = graph.slots[at], edge = slot >> 1;
      const Real flow = dual[channel * graph.edges + edge];
      minus_div += slot & 1 ? flow : -flow;
    }
    return minus_div;
  };
  if (blockIdx.x >= graph.hub_count) {
    const Index vertex = (blockIdx.x - graph.hub_count) * GATHER_THREADS + threadIdx.x;
    if (vertex >= graph.sites || graph.offsets[vertex + 1] - graph.offsets[vertex] >= graph.hub_degree) return;
    for (Index c = 0; c < graph.channels; ++c) finish(c, vertex, add(c, vertex, 0, 1));
    return;
  }
  const Index hub = graph.hubs[blockIdx.x];
  for (Index c = 0; c < graph.channels; ++c) {
    parts[threadIdx.x] = add(c, hub, threadIdx.x, GATHER_THREADS);
    for (unsigned half = GATHER_THREADS / 2; half > 0; half /= 2) {
      __syncthreads();
      if (threadIdx.x < half) parts[threadIdx.x] += parts[threadIdx.x + half];
    }
    if (threadIdx.x == 0) finish(c, hub, parts[0]);
    __syncthreads();
  }
}

// u = f - D'p / c
template <class Real>
__global__ void graph_rebuild(const int* offsets, const int* slots, const int* hubs, Index hub_count,
                              Index hub_degree, Index sites, Index edges, Index channels,
                              const Real* dual, const Real* data, const Real* mobility, Real* primal) {
  const Incidence graph{offsets, slots, hubs, hub_count, hub_degree, sites, edges, channels};
  gather<Real>(graph, dual, [&](Index channel, Index vertex, Real minus_div) {
    const Index at = channel * sites + vertex;
    primal[at] = data[at] - (mobility ? mobility[at] : Real(1)) * minus_div;
  });
}

// The primal step of each vertex. `extrapolated` takes the extrapolated primal.
template <class Real>
__global__ void graph_descend(const int* offsets, const int* slots, const int* hubs, Index hub_count, Index hub_degree,
                              Index sites, Index edges, Index channels, const Real* dual, const Real* data,
                              const Real* fidelity, const Real* box, int data_term, const Real* vertex_factor,
                              const Real* table, Index iteration, Real* primal, Real* extrapolated) {
  const Incidence graph{offsets, slots, hubs, hub_count, hub_degree, sites, edges, channels};
  const Observed<Real> observed{data, fidelity, box};
  const StepSizes<Real> steps = steps_at(*reinterpret_cast<const Item<Real>*>(table), Rule{}, Real(1), iteration);
  gather<Real>(graph, dual, [&](Index channel, Index vertex, Real minus_div) {
    const Index at = channel * sites + vertex;
    with_data_term(data_term, [&](auto kind) {
      extrapolated[at] =
          descend_vertex<decltype(kind)>(steps, primal[at], minus_div, observed.at(channel, at), vertex_factor[vertex]);
    });
  });
}

// The dual step, a thread for each edge.
template <class Real>
__global__ void graph_ascend(const int* ends, Index sites, Index edges, Index channels, const Real* shares,
                             const Real* edge_factors, const Real* table, Index iteration, const Real* extrapolated,
                             Real* dual) {
  const Index edge = Index(blockIdx.x) * blockDim.x + threadIdx.x;
  if (edge >= edges) return;
  const StepSizes<Real> steps = steps_at(*reinterpret_cast<const Item<Real>*>(table), Rule{}, Real(1), iteration);
  ascend_edge(steps, dual, extrapolated, channels, edges, sites, edge, ends[2 * edge], ends[2 * edge + 1],
              shares ? shares[edge] : Real(1), edge_factors ? edge_factors[edge] : Real(1));
}

// Each block writes a row of `partial`. D'p is added in float64: a long float32 sum would round by
// more than the certificate allows for.
template <class Real>
__global__ void graph_measure(const int* offsets, const int* slots, const int* hubs, Index hub_count,
                              Index hub_degree, Index sites, Index edges, Index channels, const Real* dual,
                              const Real* data, const Real* fidelity, const Real* box, int data_term, const int* ends,
                              const Real* shares, Real weight, Real huber, const Real* primal, double* partial) {
  const Incidence graph{offsets, slots, hubs, hub_count, hub_degree, sites, edges, channels};
  const Observed<Real> observed{data, fidelity, box};
  double sums[SUM_COUNT] = {};
  gather<double>(graph, dual, [&](Index channel, Index vertex, double minus_div) {
    const Index at = channel * sites + vertex;
    with_data_term(data_term, [&](auto kind) {
      add_vertex_terms<decltype(kind)>(primal[at], Real(minus_div), observed.at(channel, at), sums);
    });
  });
  for (Index e = Index(blockIdx.x) * blockDim.x + threadIdx.x; e < edges; e += Index(gridDim.x) * blockDim.x)
    add_edge_terms(primal, dual, channels, edges, sites, e, ends[2 * e], ends[2 * e + 1],
                   shares ? weight * shares[e] : weight, huber, sums);
  write_block_totals(sums, partial + Index(blockIdx.x) * SUM_COUNT);
}

}  // namespace gputv
