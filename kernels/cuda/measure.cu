// The sums of the duality gap, a row per block. Reference: `gap_sums` in gputv/_problem/certificate.py.
//
// Each array comes in once, as neighbours are in cache: 16 bytes per pixel in 2-D float32.
#include "grid.h"
#include "reduction.h"

namespace gputv {

// Most devices are slow at float64, so a thread adds up to 64 non-negative terms in the working
// precision first. That costs at most 32 epsilon of relative error, as on the CPU.
template <class Real> struct Tally {
  double sums[SUM_COUNT] = {};
  Real partial[SUM_COUNT] = {};
  int pending = 0;

  template <int... Which> GPUTV_INLINE void add(const Real (&terms)[SUM_COUNT]) {
    ((partial[Which] += terms[Which]), ...);
    if (++pending == 64) flush();
  }

  GPUTV_INLINE void flush() {
    GPUTV_UNROLL
    for (int sum = 0; sum < SUM_COUNT; ++sum) sums[sum] += partial[sum], partial[sum] = 0;
    pending = 0;
  }
};

// The sites whose terms count: [low, high) along each axis.
struct Region {
  Index low[MAX_AXES], high[MAX_AXES];
};

template <class Real, class Tv>
__global__ void __launch_bounds__(256, 1)
measure_sites(const Shape<Real> shape, const Item<Real>* __restrict__ table, const Real* __restrict__ data,
              const Real* __restrict__ fidelity, const Real* __restrict__ box,
              const Real* __restrict__ weight_map, const Real* __restrict__ primal,
              const Real* __restrict__ dual, const Region region, const int parts,
              double* __restrict__ partial) {
  const unsigned item = blockIdx.x / parts;
  const Input<Tv, Real> input(shape, item, data, fidelity, box, weight_map, primal, dual);
  const Real radius = Real(Tv::share) * table[item].weight, inverse_radius = 1 / at_least_tiny(radius);
  Tally<Real> tally;

  const Index first = Index(blockIdx.x % parts) * blockDim.x + threadIdx.x;
  _Pragma("unroll 1")
  for (Index offset = first; offset < shape.sites; offset += Index(parts) * blockDim.x) {
    const Site<Tv, Real> site(shape, offset);
    bool counts = true;
    GPUTV_UNROLL
    for (int k = 0; k < Tv::dims; ++k)
      counts &= site.coordinate[k] >= region.low[k] && site.coordinate[k] < region.high[k];
    if (!counts) continue;

    Real u, own[Tv::components], gradient[Tv::components], whole[2], terms[SUM_COUNT];
    const auto load = [&](Index origin) {
      Real around[Tv::components];
      u = input.primal[origin + offset];
      GPUTV_UNROLL
      for (int j = 0; j < Tv::components; ++j)
        around[j] = site.has(j) ? input.primal[origin + site.neighbour(j).offset] : u;
      differences<Tv>(u, around, around + Tv::dims, gradient);
      to_gradient<Tv>(gradient, shape.scale);
      load_dual<Tv>(input.dual, input.elements, origin + offset, own);
    };

    VariationGap<Tv, Real> gap(radius, inverse_radius, table[item].huber);
    if (input.weight_map) gap.take_part(input.weight_map[offset]);
    Index channel = 0;
    _Pragma("unroll 1")
    do {
      const Index origin = channel * shape.sites;
      load(origin);
      gap.gather(own, gradient);
      const Datum<Real> datum = input.template datum<true>(input.template blank_datum<true>(channel), origin + offset);
      const Real minus_div = site.minus_div(input.dual + origin, input.elements, shape.scale);
      with_data_term(shape.data_term, [&](auto data_term) {
        misfit_terms<decltype(data_term)>(u, minus_div, datum, terms);
      });
      tally.template add<MISFIT, MISFIT_GAP, DISTANCE, MOVED, PRIMAL>(terms);
    } while (++channel < shape.channels);

    gap.close();
    // A second pass over the channels, backwards: the last one is still in registers.
    gap.compare(own, gradient);
    _Pragma("unroll 1")
    while (--channel > 0) {
      load((channel - 1) * shape.sites);
      gap.compare(own, gradient);
    }
    site.whole(whole);
    gap.write(whole, terms);
    tally.template add<VARIATION, VARIATION_GAP, DUAL>(terms);
  }
  tally.flush();
  write_block_totals(tally.sums, partial + Index(blockIdx.x) * SUM_COUNT);
}

}  // namespace gputv
