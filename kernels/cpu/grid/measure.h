// The sums of the duality gap over a window. Twin: `measure` in gputv/_problem/certificate.py.
#pragma once
#include "rows.h"

namespace gputv {
inline namespace GPUTV_ISA {

// Each lane adds at most 64 non-negative terms in the working precision before they go into a
// float64 sum, which costs at most 32 epsilon of relative error.
template <class Real, int... Which> struct Tally {
  using V = Pack<Real>;
  V partial[SUM_COUNT];
  int pending = 0;

  GPUTV_INLINE Tally() { ((partial[Which] = V(0)), ...); }
  template <class At> GPUTV_INLINE void add(const At& at, const V (&terms)[SUM_COUNT], double* sums) {
    ((partial[Which] = partial[Which] + at.inside(terms[Which])), ...);
    if (++pending == 64) flush(sums);
  }
  GPUTV_INLINE void flush(double* sums) {
    ((sums[Which] += partial[Which].total(), partial[Which] = V(0)), ...);
    pending = 0;
  }
};

template <class Real, class Visit>
GPUTV_INLINE void for_each_row(const Grid<Real>& grid, const Window& window, Visit visit) {
  for (Index index = window.first[0]; index < window.last[0]; ++index) {
    const Slab<Real> slabs[3] = {slab_in(grid, index - 1), slab_in(grid, index), slab_in(grid, index + 1)};
    for (Index row = window.first[1]; row < window.last[1]; ++row) visit(slabs + 1, row);
  }
}

template <class Tv, bool IsPlain, class Real>
GPUTV_UNIT void measure_misfit(const Grid<Real>& grid, const Real* zero, const Window& window, double* sums) {
  Tally<Real, MISFIT, MISFIT_GAP, DISTANCE, MOVED, PRIMAL> tally;
  for_each_row(grid, window, [&](const Slab<Real>* slab, Index row) {
    for (Index channel = 0; channel < grid.channels; ++channel) {
      const PullRows<Tv, Real> rows(grid, slab, zero, row, channel);
      const DataRow<IsPlain, Real> data(grid, *slab, row, channel);
      const Real* primal = slab->primal + channel * slab->channel_stride + row * grid.width;
      for_each_pack<Real>(window.first[2], window.last[2], grid.width, [&](const auto& at) {
        const Pack<Real> u = at.here(primal), pull = rows.pull(at, grid.scale);
        const Datum<Pack<Real>> datum = data.datum(at);
        Pack<Real> terms[SUM_COUNT];
        data.with_noise([&](auto noise) { misfit_terms<decltype(noise)>(u, pull, datum, terms); });
        tally.add(at, terms, sums);
      });
    }
  });
  tally.flush(sums);
}

template <class Tv, class Real>
GPUTV_UNIT void measure(const Grid<Real>& grid, const Real* zero, const Window& window, double* sums) {
  using V = Pack<Real>;
  if (grid.noise == Plain::code) measure_misfit<Links<Tv>, true>(grid, zero, window, sums);
  else measure_misfit<Links<Tv>, false>(grid, zero, window, sums);

  const Real radius = Real(Tv::share) * grid.item.weight, inverse_radius = 1 / nonzero(radius);
  Tally<Real, VARIATION, VARIATION_GAP, DUAL> tally;
  for_each_row(grid, window, [&](const Slab<Real>* slab, Index row) {
    const GradientRows<Tv, Real> rows(grid, slab[-1].primal, slab->primal, slab[1].primal, row);
    const Index stride = slab->channel_stride;
    for_each_pack<Real>(window.first[2], window.last[2], grid.width, [&](const auto& at) {
      VariationGap<Tv, V> gap{V(radius), V(inverse_radius), V(grid.item.huber)};
      V dual[Tv::components], gradient[Tv::components], whole[2], terms[SUM_COUNT];
      const auto load = [&](Index channel) {
        load_dual<Tv>(at, slab->dual + channel * stride + row * grid.width, grid.channels * stride, dual);
        rows.rises(at, channel * stride, gradient);
        to_gradient<Tv>(gradient, grid.scale);
      };
      Index channel = 0;
      do {
        load(channel);
        gap.gather(dual, gradient);
      } while (++channel < grid.channels);
      gap.close();
      for (gap.compare(dual, gradient); --channel > 0; gap.compare(dual, gradient)) load(channel - 1);
      rows.whole(at, whole);
      gap.write(whole, terms);
      tally.add(at, terms, sums);
    });
  });
  tally.flush(sums);
}

}  // namespace GPUTV_ISA
}  // namespace gputv
