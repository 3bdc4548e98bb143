// The stages of kernels/tgv.h along the rows of a grid, compiled once for each instruction set.
#include "../pack.h"
#include "batch.h"

namespace gputv {
inline namespace GPUTV_ISA {
namespace {

// A row's neighbours along the other axes. A missing one is the row itself.
template <class Real> struct Row {
  Index start, before[2], after[2];
  Real has_before[2], has_after[2];
};

// A Pack of a row's sites. Unless it is `AtEnd`, it is full and has both neighbours in the row.
template <class Real, int Dims, bool AtEnd> struct Lanes {
  using V = Pack<Real>;
  const Row<Real>& row;
  Index offset;
  int count, first, last;  // lanes: visited; the first with a site before; those with one after

  GPUTV_INLINE V load(const Real* from, int low, int high) const {
    if constexpr (AtEnd) return V::load(from + offset, low, high, 0);
    else return V::load(from + offset);
  }
  GPUTV_INLINE V here(const Real* array) const { return load(array, 0, count); }
  GPUTV_INLINE V before(const Real* array, int axis) const {
    return axis == Dims - 1 ? load(array - 1, first, count) : here(array + row.before[axis]);
  }
  GPUTV_INLINE V after(const Real* array, int axis) const {
    return axis == Dims - 1 ? load(array + 1, 0, last) : here(array + row.after[axis]);
  }
  GPUTV_INLINE V ones(int low, int high) const { return AtEnd ? select(V::between(low, high), V(1), V(0)) : V(1); }
  GPUTV_INLINE V has_before(int axis) const { return axis == Dims - 1 ? ones(first, count) : V(row.has_before[axis]); }
  GPUTV_INLINE V has_after(int axis) const { return axis == Dims - 1 ? ones(0, last) : V(row.has_after[axis]); }
  GPUTV_INLINE void store(Real* array, V value) const {
    if constexpr (AtEnd) value.store(array + offset, count);
    else value.store(array + offset);
  }
};

template <class Real, int Dims, int Stage>
GPUTV_UNIT void loop(const tgv::Batch<Real>& batch, Index index, Index first, Index last, Real momentum) {
  using V = Pack<Real>;
  const tgv::Item<Real, Dims> item(batch.shape, index, batch.table, batch.data, batch.primal, batch.dual, batch.work,
                                   batch.proof);
  const Index* const length = batch.shape.length;
  const Index width = length[Dims - 1], rows = Dims == 3 ? length[1] : 1;
  const Index start = Dims == 1 ? first : 0, stop = Dims == 1 ? last : width;
  for (Index number = Dims == 1 ? 0 : first * rows; number < (Dims == 1 ? 1 : last * rows); ++number) {
    const Index place[2] = {number / rows, number % rows}, stride[2] = {rows * width, width};
    Row<Real> row{number * width, {}, {}, {}, {}};
    GPUTV_UNROLL
    for (int axis = 0; axis < Dims - 1; ++axis) {
      if (place[axis] > 0) row.before[axis] = -stride[axis], row.has_before[axis] = 1;
      if (place[axis] + 1 < length[axis]) row.after[axis] = stride[axis], row.has_after[axis] = 1;
    }
    const auto visit = [&](auto at) { tgv::Stages<Real, Dims, V, decltype(at)>{item, at}.run(Stage, momentum); };
    for (Index x = start; x < stop;) {
      visit(Lanes<Real, Dims, true>{row, row.start + x, V::within(stop - x), x == 0, V::within(width - x - 1)});
      x += V::lanes;
      if constexpr (Stage < tgv::FLOW)  // the others run too seldom to repay the time of their build
        for (; x + V::lanes < stop; x += V::lanes) visit(Lanes<Real, Dims, false>{row, row.start + x, 0, 0, 0});
    }
  }
}

template <class Real, int Dims, int Stage = 0> tgv::Loop<Real> with_dims(int stage) {
  if constexpr (Stage == tgv::STAGE_COUNT) return nullptr;
  else return stage == Stage ? loop<Real, Dims, Stage> : with_dims<Real, Dims, Stage + 1>(stage);
}

}  // namespace

template <class Real> tgv::Loop<Real> tgv_loop(int dims, int stage) {
  return dims == 1 ? with_dims<Real, 1>(stage) : dims == 2 ? with_dims<Real, 2>(stage) : with_dims<Real, 3>(stage);
}

template tgv::Loop<float> tgv_loop<float>(int, int);
template tgv::Loop<double> tgv_loop<double>(int, int);

}  // namespace GPUTV_ISA
}  // namespace gputv
