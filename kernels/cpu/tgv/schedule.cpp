// Runs a sequence of TGV stages in place, several of them in each pass over memory.
//
// A grid is cut into slabs along its first axis. A stage on a slab needs the stage before it on that
// slab and on the two beside it, so the stages follow each other as a wavefront, one slab apart.
// Threads take bands of slabs, and each stage keeps one slab further from a cut between two bands.
// A second pass fills in the wedges that this leaves. Nothing is computed twice, and the slabs do
// not depend on the threads, so neither do the bits.
#include <nanobind/stl/string.h>

#include <algorithm>

#include "../bindings.h"
#include "../threads.h"
#include "batch.h"

namespace gputv {
namespace {

constexpr Index SLAB_SITES = 512;       // fewer do not repay the call of a loop
constexpr Index THREAD_ELEMENTS = 8192;  // fewer do not repay a thread
constexpr Index LEVEL_2 = 1 << 19, LEVEL_3 = 1 << 23;  // the bytes of each cache that a wavefront may fill
constexpr Index DEEPEST = 32;            // stages in a pass

template <class Real>
void run(Array<const Real> data, Array<Real> primal, Array<Real> dual, Array<Real> work, Array<Real> proof,
         Array<const Real> table, Array<const double> scale, Array<const int> stages, Array<const double> momenta,
         int threads, const std::string& instructions) {
  const int dims = int(data.ndim()) - 2, entries = dims * (dims + 1) / 2;
  const size_t size = data.size(), spare = std::max(tgv::TERMS, 1 + dims + entries);
  if (dims < 1 || dims > 3 || !size || primal.size() != size || dual.size() != size * (2 * dims + entries) ||
      work.size() != size * spare || proof.size() != size * (dims + entries) || scale.size() != size_t(dims) ||
      table.nbytes() != data.shape(0) * sizeof(tgv::Settings<Real>) || stages.size() != momenta.size() || threads < 1)
    throw nb::value_error("the arrays do not match");
  const Index items = data.shape(0), channels = data.shape(1), count = stages.size();
  if (std::any_of(stages.data(), stages.data() + count, [](int s) { return s < 0 || s >= tgv::STAGE_COUNT; }))
    throw nb::value_error("unknown stage");

  tgv::Batch<Real> batch{{{1, 1, 1}, Index(size) / items / channels, channels, {}},
                         table.data(), data.data(), primal.data(), dual.data(), work.data(), proof.data()};
  for (int k = 0; k < dims; ++k) batch.shape.length[k] = data.shape(2 + k), batch.shape.scale[k] = Real(scale.data()[k]);
  tgv::Loop<Real> loops[tgv::STAGE_COUNT];
  for (int stage = 0; stage < tgv::STAGE_COUNT; ++stage)
    loops[stage] = GPUTV_FOR_ISA(instructions, tgv_loop<Real>)(dims, stage);

  const Index length = batch.shape.length[0], across = batch.shape.sites / length;
  const Index thickness = std::max<Index>(1, SLAB_SITES / across), slabs = (length + thickness - 1) / thickness;
  const Index slab_bytes = thickness * across * channels * sizeof(Real) * (3 + 3 * dims + entries);
  threads = int(std::clamp<Index>(size / THREAD_ELEMENTS, 1, threads));
  const Index bands = items >= 4 * threads ? 1 : std::clamp<Index>(slabs / 4, 1, threads);
  Index depth = (LEVEL_2 / slab_bytes >= 6 ? LEVEL_2 : LEVEL_3) / slab_bytes - 2;
  depth = std::clamp<Index>(bands > 1 ? std::min(depth, slabs / bands / 2) : depth, 2, DEEPEST);

  const nb::gil_scoped_release release;
  for (Index done = 0; done < count; done += depth) {
    const Index deep = std::min(depth, count - done);
    // Stage s takes the slabs from low + s * low_step up to high + s * high_step.
    const auto wavefront = [&](Index item, Index low, int low_step, Index high, int high_step) {
      if (!reinterpret_cast<const tgv::Settings<Real>*>(batch.table)[item].active) return;
      for (Index front = low; front < high + 2 * deep; ++front) {
        for (Index s = 0; s < deep; ++s) {
          const Index slab = front - s;
          if (slab < low + s * low_step || slab >= high + s * high_step) continue;
          loops[stages.data()[done + s]](batch, item, slab * thickness, std::min(length, (slab + 1) * thickness),
                                         Real(momenta.data()[done + s]));
        }
      }
    };
    parallel_for(items * bands, threads, [&](Index task, int) {
      const Index band = task % bands;
      wavefront(task / bands, slabs * band / bands, band > 0, slabs * (band + 1) / bands, -(band + 1 < bands));
    });
    if (bands == 1) continue;
    parallel_for(items * (bands - 1), threads, [&](Index task, int) {
      const Index cut = slabs * (task % (bands - 1) + 1) / bands;
      wavefront(task / (bands - 1), cut, -1, cut, 1);
    });
  }
}

template <class Real> void bind(nb::module_& module) {
  module.def("run_tgv", run<Real>, exact("data"), exact("primal"), exact("dual"), exact("work"), exact("proof"),
             exact("table"), nb::arg("scale"), nb::arg("stages"), nb::arg("momenta"), nb::arg("threads"),
             nb::arg("instructions"));
}

const Bindings bindings([](nb::module_& module) {
  bind<float>(module);
  bind<double>(module);
});

}  // namespace
}  // namespace gputv
