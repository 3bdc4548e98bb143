// One stage of a split Bregman iteration, with a thread per site. It works in place.
// Reference: gputv/_backends/reference/split_bregman.py.
#include "../split_bregman.h"
#include "grid.h"

namespace gputv {

template <class Tv, class Real> struct SitePlace {
  Site<Tv, Real> site;

  GPUTV_INLINE Real here(const Real* array) const { return array[site.offset]; }
  GPUTV_INLINE void store(Real* array, Real value) const { array[site.offset] = value; }
  GPUTV_INLINE Real beside(const Real* array, int k, bool forward) const { return array[site.moved(k, forward).offset]; }
  GPUTV_INLINE Real has(int k, bool forward) const { return Real(site.has(forward ? k : Tv::dims + k)); }
  GPUTV_INLINE Real black() const {
    int parity = 0;
    GPUTV_UNROLL
    for (int k = 0; k < Tv::dims; ++k) parity ^= int(site.coordinate[k] & 1);
    return Real(parity);
  }
};

template <class Real, class Tv>
__global__ void __launch_bounds__(256, 1)
split_bregman(const Shape<Real> shape, const Item<Real>* __restrict__ table, const Real* data, const Real* fidelity,
              const Real* box, Real* primal, Real* dual, Real* copy, Real* multiplier, Real* red, Real* extrapolated,
              const int stage, const int parts) {
  const unsigned item = blockIdx.x / parts;
  const Index offset = Index(blockIdx.x % parts) * blockDim.x + threadIdx.x;
  if (table[item].active == 0 || offset >= shape.sites) return;
  const Bregman<Real> all{data, fidelity, box, primal, dual, copy, multiplier, red, extrapolated, shape.channels,
                          shape.sites, {shape.scale[0], shape.scale[1], shape.scale[2]}, shape.data_term};
  const SitePlace<Tv, Real> place{Site<Tv, Real>(shape, offset)};
  bregman_stage<Tv, Real>(stage, all, item, place, steps_at(table[item], Rule{0, 0}, Real(Tv::share), 0));
}

}  // namespace gputv
