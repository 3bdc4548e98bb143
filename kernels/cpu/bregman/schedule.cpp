// Split Bregman on a batch of grids. The threads share out each stage's rows, and meet after it.
#include <nanobind/stl/array.h>
#include <nanobind/stl/string.h>

#include <algorithm>

#include "../bindings.h"
#include "../threads.h"
#include "rows.h"

namespace gputv {
namespace {

constexpr Index BAND_ELEMENTS = 32768;  // fewer do not repay a thread

template <class Real>
void split_bregman(Array<const Real> data, Array<const Real> fidelity, Array<const Real> box, int data_term, int threads,
                   Array<const Real> table, Array<Real> primal, Array<Real> dual, Array<Real> copy,
                   Array<Real> multiplier, Array<Real> red, Array<Real> extrapolated, int regularizer, bool periodic,
                   std::array<Real, 3> scale, Index count, const std::string& instructions) {
  const int dims = int(data.ndim()) - 2;
  const BregmanLoop<Real> loop = (*GPUTV_FOR_ISA(instructions, bregman_loop<Real>))(regularizer, dims);
  if (!loop || !is_data_term(data_term)) throw nb::value_error("there is no kernel for this model");
  const Index items = data.shape(0), channels = data.shape(1);
  const size_t size = data.size(), sides = regularizer == Upwind<2>::code || regularizer == Symmetric<2>::code ? 2 : 1;
  const auto fits = [&](const auto& array) { return !array.is_valid() || array.size() == size; };
  if (!size || !fits(fidelity) || !fits(primal) || !fits(copy) || !fits(multiplier) || !fits(red) ||
      !fits(extrapolated) || copy.is_valid() != multiplier.is_valid() || dual.size() != sides * dims * size ||
      table.nbytes() != items * sizeof(Item<Real>) || (box.is_valid() && Index(box.size()) != 2 * items * channels))
    throw nb::value_error("the state does not match the data");

  const Index sites = size / (items * channels), width = data.shape(dims + 1), rows = sites / width;
  BregmanRows<Real> batch{{data.data(), pointer(fidelity), pointer(box), primal.data(), dual.data(), pointer(copy),
                           pointer(multiplier), red.data(), extrapolated.data(), channels, sites,
                           {scale[0], scale[1], scale[2]}, data_term},
                          reinterpret_cast<const Item<Real>*>(table.data()), {}, periodic};
  for (int k = 0; k < dims; ++k) batch.length[k] = data.shape(k + 2);
  const Index bands = std::clamp<Index>(channels * sites / BAND_ELEMENTS, 1, rows);
  threads = int(std::clamp<Index>(size / BAND_ELEMENTS, 1, threads));

  nb::gil_scoped_release released;
  for (Index stage = 0; stage < count * BREGMAN_STAGES; ++stage)
    parallel_for(items * bands, threads, [&](Index task, int) {
      const Index item = task / bands, band = task % bands;
      if (batch.table[item].active != 0)
        loop(batch, int(stage % BREGMAN_STAGES), item, rows * band / bands, rows * (band + 1) / bands);
    });
}

template <class Real> void bind(nb::module_& module) {
  module.def("split_bregman", split_bregman<Real>, exact("data"), exact("fidelity").none(), exact("box").none(),
             nb::arg("data_term"), nb::arg("threads"), exact("table"), exact("primal"), exact("dual"),
             exact("copy").none(), exact("multiplier").none(), exact("red"), exact("extrapolated"),
             nb::arg("regularizer"), nb::arg("periodic"), nb::arg("scale"), nb::arg("count"), nb::arg("instructions"));
}

const Bindings bindings([](nb::module_& module) {
  bind<float>(module);
  bind<double>(module);
});

}  // namespace
}  // namespace gputv
