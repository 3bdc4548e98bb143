// The stages of split Bregman along rows, compiled once for each instruction set.
#include "../pack.h"
#include "rows.h"

namespace gputv {
inline namespace GPUTV_ISA {
namespace {

// Where a row and its neighbours begin. The last axis has no entries.
template <int Dims, class Real> struct Row {
  Index start, width, beside[Dims][2];
  Real has[Dims][2], wraps;
  const Real* black;  // 0, 1, 0, ... or 1, 0, 1, ...

  Row(const BregmanRows<Real>& batch, Index number)
      : start(number * batch.length[Dims - 1]), width(batch.length[Dims - 1]), wraps(batch.periodic) {
    static constexpr Real turns[18] = {0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1};
    Index stride = width, parity = 0;
    for (int k = Dims - 2; k >= 0; --k) {
      const Index length = batch.length[k], at = number % length;
      beside[k][0] = start + (at > 0 ? -1 : length - 1) * stride;
      beside[k][1] = start + (at + 1 < length ? 1 : 1 - length) * stride;
      has[k][0] = at > 0 || batch.periodic, has[k][1] = at + 1 < length || batch.periodic;
      stride *= length, number /= length, parity += at;
    }
    black = turns + parity % 2;
  }
};

// The sites of a row from x on. Only a Pack at an `End` may be partial, or have to wrap around.
template <int Dims, class Real, bool End> struct PackPlace {
  using V = Pack<Real>;
  const Row<Dims, Real>& row;
  Index x;

  GPUTV_INLINE V read(const Real* from) const {
    return End ? V::load(from, 0, V::within(row.width - x), 0) : V::load(from);
  }
  GPUTV_INLINE V here(const Real* array) const { return read(array + row.start + x); }
  GPUTV_INLINE void store(Real* array, V value) const {
    if constexpr (End) value.store(array + row.start + x, V::within(row.width - x));
    else value.store(array + row.start + x);
  }

  // The lanes whose neighbour lies in the row without wrapping around.
  GPUTV_INLINE int first(bool forward) const { return !forward && x == 0; }
  GPUTV_INLINE int last(bool forward) const { return V::within(row.width - x - forward); }

  GPUTV_INLINE V beside(const Real* array, int k, bool forward) const {
    if (k < Dims - 1) return read(array + row.beside[k][forward] + x);
    const Real *begin = array + row.start, *from = begin + x + (forward ? 1 : -1);
    return End ? V::load(from, first(forward), last(forward), begin[forward ? 0 : row.width - 1]) : V::load(from);
  }
  GPUTV_INLINE V has(int k, bool forward) const {
    if (k < Dims - 1) return V(row.has[k][forward]);
    return End ? select(V::between(first(forward), last(forward)), V(1), V(row.wraps)) : V(1);
  }
  GPUTV_INLINE V black() const { return V::load(row.black + (V::lanes == 1 ? x % 2 : 0)); }
};

template <class Tv, class Real>
GPUTV_UNIT void at_end(int stage, const Bregman<Real>& arrays, Index item, const Row<Tv::dims, Real>& row, Index x,
                       const StepSizes<Real>& steps) {
  bregman_stage<Tv, Pack<Real>>(stage, arrays, item, PackPlace<Tv::dims, Real, true>{row, x}, steps);
}

// Returns where the Packs at the row's end begin. Its arguments are copies, which no store can change.
template <class Tv, int Stage, class Real>
GPUTV_UNIT Index inside(const Bregman<Real> arrays, Index item, const Row<Tv::dims, Real> row,
                        const StepSizes<Real> steps) {
  Index x = Pack<Real>::lanes;
  for (; x + Pack<Real>::lanes < row.width; x += Pack<Real>::lanes)
    bregman_stage<Tv, Pack<Real>>(Stage, arrays, item, PackPlace<Tv::dims, Real, false>{row, x}, steps);
  return x;
}

template <class Tv, class Real>
void run_rows(const BregmanRows<Real>& batch, int stage, Index item, Index first, Index last) {
  const StepSizes<Real> steps = steps_at(batch.table[item], Rule{0, 0}, Real(Tv::share), 0);
  const auto middle = stage == RED ? inside<Tv, RED, Real>
                      : stage == BLACK ? inside<Tv, BLACK, Real> : inside<Tv, SHRINKAGE, Real>;
  for (Index number = first; number < last; ++number) {
    const Row<Tv::dims, Real> row(batch, number);
    at_end<Tv>(stage, batch.arrays, item, row, 0, steps);
    if (const Index x = middle(batch.arrays, item, row, steps); x < row.width)
      at_end<Tv>(stage, batch.arrays, item, row, x, steps);
  }
}

template <class Real, int Dims> BregmanLoop<Real> with_dims(int regularizer) {
  if (regularizer == Isotropic<Dims>::code) return run_rows<Isotropic<Dims>, Real>;
  if (regularizer == Anisotropic<Dims>::code) return run_rows<Anisotropic<Dims>, Real>;
  if (regularizer == Upwind<Dims>::code) return run_rows<Upwind<Dims>, Real>;
  return regularizer == Symmetric<Dims>::code ? run_rows<Symmetric<Dims>, Real> : nullptr;
}

}  // namespace

template <class Real> BregmanLoop<Real> bregman_loop(int regularizer, int dims) {
  return dims == 2 ? with_dims<Real, 2>(regularizer) : dims == 3 ? with_dims<Real, 3>(regularizer) : nullptr;
}

template BregmanLoop<float> bregman_loop<float>(int, int);
template BregmanLoop<double> bregman_loop<double>(int, int);

}  // namespace GPUTV_ISA
}  // namespace gputv
