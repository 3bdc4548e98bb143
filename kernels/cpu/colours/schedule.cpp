// Cuts edge-colour sweeps over a batch of grids into tasks for the threads, and binds them to Python.
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <cstdint>
#include <memory>
#include <string>

#include "../../edge_update.h"
#include "../bindings.h"
#include "../cuts.h"
#include "../threads.h"
#include "stage.h"

namespace gputv {
namespace {

constexpr Index TASK_ELEMENTS = 16384;  // less work than this does not repay a thread
constexpr Index WAVEFRONT_BYTES = 512 << 10;  // what the sweeps in flight keep in a level-2 cache
constexpr Index MAX_DEPTH = 16;
constexpr Index SLABS_PER_SWEEP = 64;  // of a band, for each sweep in flight

template <class Real> using Runner = void (*)(const Stage<Real>*, Index);

// Runs `depth` sweeps of one item. Each thread takes a band of slabs, which loses two at an inner
// border with every sweep; the wedges between the bands follow. Every edge gets the same arithmetic
// however the grid is cut. `scratch` has `room` for each stage of each band, and one more per band.
template <class Real>
void sweep_item(Runner<Real> run, const Pass<Real>* passes, Index depth, Cuts& cuts, Real* scratch, Index room) {
  const Index slabs = passes->slabs, bands = cuts.bands();
  const auto border = [&](Index b) { return b == bands ? slabs : cuts.first(b) / 2 * 2; };
  const auto stage = [&](Index b, Index t) {
    return Stage<Real>{passes[t], border(b) + (b > 0 ? 2 * t : 0), border(b + 1) - (b + 1 < bands ? 2 * t : 0),
                       scratch + (b * (depth + 1) + t) * room};
  };
  parallel_for(bands, int(bands), [&](Index b, int) {
    Stage<Real> stages[MAX_DEPTH];
    for (Index t = 0; t < depth; ++t) stages[t] = stage(b, t);
    cuts.time(b, [&] { run(stages, depth); });
  });
  parallel_for(bands - 1, int(bands), [&](Index b, int) {
    for (Index t = 0; t < depth; ++t) {
      const Stage<Real> left = stage(b, t), right = stage(b + 1, t);
      const Stage<Real> wedge{passes[t], left.last, right.first, stage(b, 0).scratch + depth * room, &left, &right};
      run(&wedge, 1);
    }
  });
  if (slabs >= SLABS_PER_SWEEP * bands) cuts.adapt();  // a shorter band could become too thin
}

// One sweep for each of `momenta`. `dual` and `previous` change roles with every sweep.
template <class Real>
void sweep_grid(Array<const Real> data, Array<const Real> weights, Array<Real> primal, Array<Real> dual,
                Array<Real> previous, const std::vector<Real>& scales, Real relaxation,
                const std::vector<Real>& momenta, int threads, const std::string& instructions) {
  const int dims = int(scales.size());
  if (dims == 0 || int(data.ndim()) != dims + 2 || data.shape(1) != 1 || data.size() == 0 ||
      weights.size() != data.shape(0) || primal.size() != data.size() || dual.size() != dims * data.size() ||
      previous.size() != dual.size())
    throw nb::value_error("the state does not match the data");
  std::vector<Axis<Real>> axes;
  for (int k = 0; k < dims; ++k) {
    Index stride = 1;
    for (int later = k + 1; later < dims; ++later) stride *= data.shape(2 + later);
    axes.push_back({Index(data.shape(2 + k)), stride, scales[k], levelling_step(relaxation, scales[k], Real(2))});
  }
  const Index items = data.shape(0), sites = data.size() / items;
  const Index slabs = dims > 1 ? axes[0].length : 1, slab = sites / slabs, count = momenta.size();
  const Index workers = std::clamp<Index>(items * sites / TASK_ELEMENTS, 1, threads);
  const Index bands = items >= 4 * workers || items % workers == 0 ? 1 : std::clamp<Index>(slabs / 4, 1, workers);
  const Index fitting = WAVEFRONT_BYTES / ((4 * dims + 7) * slab * Index(sizeof(Real)));
  const Index depth = std::clamp<Index>(std::min(fitting, slabs / bands / SLABS_PER_SWEEP), 1, MAX_DEPTH);
  // Without a wavefront the primal needs no ring: it can live where it is wanted in the end.
  const Index room = depth > 1 ? (STAGE_SLABS * slab + 15) / 16 * 16 : 0, teams = bands == 1 ? workers : 1;
  const Index per_team = bands * (depth + 1) * room;
  const std::unique_ptr<Real[]> storage(new Real[teams * per_team + 16]);
  Real* const scratch = storage.get() + -reinterpret_cast<std::uintptr_t>(storage.get()) % 64 / sizeof(Real);
  const Runner<Real> run = GPUTV_FOR_ISA(instructions, run_stages<Real>);

  const auto solve = [&](Index item, int team) {
    Real *now = dual.data() + item * dims * sites, *next = previous.data() + item * dims * sites;
    Cuts cuts(slabs, bands);
    for (Index done = 0; done < count; done += depth) {
      Pass<Real> passes[MAX_DEPTH];
      const Index sweeps = std::min(depth, count - done);
      for (Index t = 0; t < sweeps; ++t, std::swap(now, next))
        passes[t] = {axes.data(),
                     dims,
                     slabs,
                     slab,
                     sites,
                     data.data() + item * sites,
                     now,
                     primal.data() + item * sites,
                     next,
                     weights.data()[item],
                     momenta[done + t],
                     depth == 1 || done + t == count - 1};
      sweep_item(run, passes, sweeps, cuts, scratch + team * per_team, room);
    }
  };
  const nb::gil_scoped_release release;
  if (bands == 1) return parallel_for(items, int(workers), solve);
  for (Index item = 0; item < items; ++item) solve(item, 0);
}

template <class Real> void bind(nb::module_& module) {
  module.def("sweep_grid", sweep_grid<Real>, exact("data"), exact("weights"), exact("primal"), exact("dual"),
             exact("previous"), nb::arg("scales"), nb::arg("relaxation"), nb::arg("momenta"), nb::arg("threads"),
             nb::arg("instructions"));
}

const Bindings bindings([](nb::module_& module) {
  bind<float>(module);
  bind<double>(module);
});

}  // namespace
}  // namespace gputv
