// Sweeps, primal-dual iterations and gap measurements over an edge list that is stored by colour.
//
// Everything that adds to vertices goes colour by colour. So threads need no atomics, and each
// vertex adds its edges in the same order however many threads there are.
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <cstdint>

#include "../edge_update.h"
#include "../graph_steps.h"
#include "bindings.h"
#include "threads.h"

namespace gputv {
namespace {

constexpr Index TASK = 16384;  // edges or vertices; less work than this does not repay a thread
// Threads that write all over a smaller primal only pass its cache lines back and forth.
constexpr Index SHARED_BYTES = 2 << 20;

using Vertex = std::int32_t;
using Range = std::function<void(Index, Index)>;

void split(Index begin, Index end, int threads, const Range& work) {
  const Index tasks = std::clamp<Index>((end - begin) / TASK, 1, threads), size = end - begin;
  parallel_for(tasks, threads,
               [&](Index task, int) { work(begin + size * task / tasks, begin + size * (task + 1) / tasks); });
}

template <class Real> class Network {
 public:
  Network(Array<const Vertex> ends, Array<const std::int64_t> starts, Array<const Real> shares, Array<const Real> data,
          Array<const Real> fidelity, Array<const Real> box, int data_term, int threads)
      : ends_(ends),
        starts_(starts),
        shares_(shares),
        data_(data),
        fidelity_(fidelity),
        box_(box),
        data_term_(data_term),
        threads_(threads),
        edges_(ends.size() / 2),
        channels_(data.shape(1)),
        sites_(data.shape(2)) {
    if (!is_data_term(data_term)) throw nb::value_error("there is no kernel for this data term");
  }

  // One sweep for each of `momenta`. With `previous`, the dual of the sweep before, each starts
  // from an extrapolation, and `dual` and `previous` change roles.
  void sweep(Array<Real> primal, Array<Real> dual, Array<Real> previous, Array<const Real> mobility, Real weight,
             Real relaxation, const std::vector<Real>& momenta) const {
    check(primal, dual);
    if (previous.is_valid()) check(primal, previous);
    const nb::gil_scoped_release release;
    Flows<Real> flows{primal.data(), dual.data(), pointer(mobility), channels_, sites_, edges_, 1, relaxation};
    // Within a call the primal is carried along, which spares one scatter in two. Rebuilding it
    // here keeps its rounding errors from piling up.
    Real* other = pointer(previous);
    std::vector<Real> earlier(other ? primal.size() : 0);
    if (other) rebuild(earlier.data(), other, flows.mobility);
    rebuild(flows.primal, flows.dual, flows.mobility);
    for (const Real momentum : momenta) {
      if (other) {
        split(0, channels_ * sites_, threads_, [&, momentum](Index begin, Index end) {
          for (Index v = begin; v < end; ++v) {
            const Real now = flows.primal[v];
            flows.primal[v] = extrapolate(now, earlier[v], momentum);
            earlier[v] = now;
          }
        });
        std::swap(flows.dual, other);
      }
      by_colour([&](Index begin, Index end) { level_edges(flows, other, momentum, weight, begin, end); });
    }
  }

  // `vertex_factor` scales 1 / tau of each vertex, and `edge_factors`, if given, sigma of each edge.
  void iterate(Array<Real> primal, Array<Real> dual, Array<const Real> vertex_factor, Array<const Real> edge_factors,
               Array<const Real> table, Index first, Index count) const {
    check(primal, dual);
    const Item<Real> item = item_of(table);
    const nb::gil_scoped_release release;
    std::vector<Real> extrapolated(primal.size());
    std::vector<double> minus_div(primal.size());
    by_colour([&](Index begin, Index end) { scatter(dual.data(), minus_div.data(), begin, end); });
    for (Index iteration = first; iteration < first + count; ++iteration) {
      const StepSizes<Real> steps = steps_at(item, Rule{}, Real(1), iteration);
      split(0, sites_, threads_, [&](Index begin, Index end) {
        with_data_term(data_term_, [&](auto data_term) {
          for (Index c = 0; c < channels_; ++c)
            for (Index v = begin, at = c * sites_ + begin; v < end; ++v, ++at) {
              extrapolated[at] = descend_vertex<decltype(data_term)>(steps, primal.data()[at], Real(minus_div[at]),
                                                          observed().at(c, at), vertex_factor.data()[v]);
              minus_div[at] = 0;
            }
        });
      });
      by_colour([&](Index begin, Index end) {
        const StepSizes<Real> own = steps;
        const Vertex* const ends = ends_.data();
        const Real *const shares = pointer(shares_), *const edge_factor = pointer(edge_factors),
                          *const u = extrapolated.data();
        Real* const flows = dual.data();
        for (Index e = begin; e < end; ++e)
          ascend_edge(own, flows, u, channels_, edges_, sites_, e, ends[2 * e], ends[2 * e + 1],
                      shares ? shares[e] : Real(1), edge_factor ? edge_factor[e] : Real(1));
        scatter(flows, minus_div.data(), begin, end);
      });
    }
  }

  // The parts have a fixed size and are added in order, so the threads change no bit.
  std::vector<double> measure(Array<Real> primal, Array<Real> dual, Array<const Real> table) const {
    check(primal, dual);
    const Item<Real> item = item_of(table);
    const nb::gil_scoped_release release;
    std::vector<double> minus_div(primal.size());
    by_colour([&](Index begin, Index end) { scatter(dual.data(), minus_div.data(), begin, end); });
    const Index parts = (std::max(edges_, sites_) + TASK - 1) / TASK;
    std::vector<double> partial(parts * SUM_COUNT);
    parallel_for(parts, threads_, [&](Index part, int) {
      double own[SUM_COUNT] = {};
      const Index begin = part * TASK;
      for (Index e = begin; e < std::min(begin + TASK, edges_); ++e)
        add_edge_terms(primal.data(), dual.data(), channels_, edges_, sites_, e, tail(e), head(e),
                       item.weight * share(e), item.huber, own);
      with_data_term(data_term_, [&](auto data_term) {
        for (Index c = 0; c < channels_; ++c)
          for (Index at = c * sites_ + begin; at < c * sites_ + std::min(begin + TASK, sites_); ++at)
            add_vertex_terms<decltype(data_term)>(primal.data()[at], Real(minus_div[at]), observed().at(c, at), own);
      });
      std::copy_n(own, SUM_COUNT, &partial[part * SUM_COUNT]);
    });
    std::vector<double> sums(SUM_COUNT);
    for (Index at = 0; at < parts * SUM_COUNT; ++at) sums[at % SUM_COUNT] += partial[at];
    return sums;
  }

 private:
  Index tail(Index e) const { return ends_.data()[2 * e]; }
  Index head(Index e) const { return ends_.data()[2 * e + 1]; }
  Real share(Index e) const { return shares_.is_valid() ? shares_.data()[e] : Real(1); }
  Observed<Real> observed() const { return {data_.data(), pointer(fidelity_), pointer(box_)}; }

  // One thread takes consecutive small colours in one go: a hub has as many as it has edges.
  void by_colour(const Range& work) const {
    Index begin = 0;
    if (threads_ > 1 && Index(data_.nbytes()) >= SHARED_BYTES)
      for (const std::int64_t* end = starts_.data() + 1; begin < edges_ && *end - begin >= 2 * TASK; begin = *end++)
        split(begin, *end, threads_, work);
    split(begin, edges_, 1, work);
  }

  // With `latest`, flows.dual holds the dual before that one, and the update starts beyond both.
  void level_edges(Flows<Real> flows, const Real* latest, Real momentum, Real weight, Index begin, Index end) const {
    const Vertex* const ends = ends_.data();
    const Real* const shares = pointer(shares_);
    if (flows.channels == 1 && !flows.mobility) {  // the commonest case, in which the step is constant
      const Real step = levelling_step(flows.relaxation, Real(1), Real(2));
      for (Index e = begin; e < end; ++e) {
        const Real dual = latest ? extrapolate(latest[e], flows.dual[e], momentum) : flows.dual[e];
        const Real radius = shares ? weight * shares[e] : weight;
        Real tail = flows.primal[ends[2 * e]], head = flows.primal[ends[2 * e + 1]];
        flows.dual[e] = level(tail, head, dual, step, radius, Real(1), Real(1));
        flows.primal[ends[2 * e]] = tail;
        flows.primal[ends[2 * e + 1]] = head;
      }
      return;
    }
    for (Index e = begin; e < end; ++e) {
      for (Index c = 0, at = e; latest && c < flows.channels; ++c, at += flows.edges)
        flows.dual[at] = extrapolate(latest[at], flows.dual[at], momentum);
      update_edge(flows, e, ends[2 * e], ends[2 * e + 1], shares ? weight * shares[e] : weight);
    }
  }

  // Adds these edges' part of D'p.
  template <class Total> void scatter(const Real* dual, Total* minus_div, Index begin, Index end) const {
    const Vertex* const ends = ends_.data();
    for (Index c = 0; c < channels_; ++c, dual += edges_, minus_div += sites_)
      for (Index e = begin; e < end; ++e) {
        const Total flow = dual[e];
        minus_div[ends[2 * e]] -= flow;
        minus_div[ends[2 * e + 1]] += flow;
      }
  }

  // u = f - D'p / c
  void rebuild(Real* u, const Real* dual, const Real* mobility) const {
    std::fill_n(u, channels_ * sites_, Real(0));
    by_colour([&](Index begin, Index end) { scatter(dual, u, begin, end); });
    for (Index v = 0; v < channels_ * sites_; ++v) u[v] = data_.data()[v] - (mobility ? mobility[v] : 1) * u[v];
  }

  void check(const Array<Real>& primal, const Array<Real>& dual) const {
    if (primal.size() != data_.size() || Index(dual.size()) != channels_ * edges_)
      throw nb::value_error("the state does not match the graph");
  }

  static Item<Real> item_of(const Array<const Real>& table) {
    if (table.nbytes() != sizeof(Item<Real>)) throw nb::value_error("the table does not have one row");
    return *reinterpret_cast<const Item<Real>*>(table.data());
  }

  Array<const Vertex> ends_;
  Array<const std::int64_t> starts_;
  Array<const Real> shares_, data_, fidelity_, box_;
  int data_term_, threads_;
  Index edges_, channels_, sites_;
};

template <class Real> void bind(nb::module_& module, const char* name) {
  using Bound = Network<Real>;
  using Input = Array<const Real>;
  nb::class_<Bound>(module, name)
      .def(nb::init<Array<const Vertex>, Array<const std::int64_t>, Input, Input, Input, Input, int, int>(),
           exact("ends"), exact("starts"), exact("shares").none(), exact("data"), exact("fidelity").none(),
           exact("box").none(), nb::arg("data_term"), nb::arg("threads"))
      .def("sweep", &Bound::sweep, exact("primal"), exact("dual"), exact("previous").none(), exact("mobility").none(),
           nb::arg("weight"), nb::arg("relaxation"), nb::arg("momenta"))
      .def("iterate", &Bound::iterate, exact("primal"), exact("dual"), exact("vertex_factor"),
           exact("edge_factors").none(), exact("table"), nb::arg("first"), nb::arg("count"))
      .def("measure", &Bound::measure, exact("primal"), exact("dual"), exact("table"));
}

const Bindings bindings([](nb::module_& module) {
  bind<float>(module, "Graph_float32");
  bind<double>(module, "Graph_float64");
});

}  // namespace
}  // namespace gputv
