// One stage of kernels/tgv.h for each launch, and a thread for each site of each item.
//
// In float32 an iteration on an image reads 17 arrays and writes 11: 112 bytes for each pixel, if a
// second read of a neighbour's value hits the cache. On a volume it is 26 and 17, or 172 bytes.
#include "../tgv.h"

namespace gputv {

template <class Real, int Dims> struct TgvSite {
  Index offset, behind[Dims], ahead[Dims];  // the strides to the neighbours, or 0 where there is none

  GPUTV_INLINE TgvSite(const tgv::Shape<Real>& shape, Index site) : offset(site) {
    Index stride = 1;
    GPUTV_UNROLL
    for (int axis = Dims - 1; axis >= 0; --axis) {
      const Index length = shape.length[axis], place = axis ? site % length : site;
      behind[axis] = place > 0 ? stride : 0, ahead[axis] = place + 1 < length ? stride : 0;
      site /= length, stride *= length;
    }
  }
  GPUTV_INLINE Real here(const Real* array) const { return array[offset]; }
  GPUTV_INLINE Real before(const Real* array, int axis) const { return array[offset - behind[axis]]; }
  GPUTV_INLINE Real after(const Real* array, int axis) const { return array[offset + ahead[axis]]; }
  GPUTV_INLINE Real has_before(int axis) const { return behind[axis] ? Real(1) : Real(0); }
  GPUTV_INLINE Real has_after(int axis) const { return ahead[axis] ? Real(1) : Real(0); }
  GPUTV_INLINE void store(Real* array, Real value) const { array[offset] = value; }
};

template <class Real, int Dims>
__global__ void __launch_bounds__(256) tgv_stage(const tgv::Shape<Real> shape, const Index items, const Real* table,
                                                 const Real* data, Real* primal, Real* dual, Real* work, Real* proof,
                                                 const int stage, const Real momentum) {
  const Index thread = Index(blockIdx.x) * blockDim.x + threadIdx.x, index = thread / shape.sites;
  if (index >= items) return;
  const tgv::Item<Real, Dims> item(shape, index, table, data, primal, dual, work, proof);
  const TgvSite<Real, Dims> at(shape, thread - index * shape.sites);
  if (item.settings.active != 0) tgv::Stages<Real, Dims, Real, TgvSite<Real, Dims>>{item, at}.run(stage, momentum);
}

}  // namespace gputv
