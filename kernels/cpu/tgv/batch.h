// What the schedule of the TGV stages hands to their vectorised loops.
#pragma once
#include "../../tgv.h"
#include "../instructions.h"

namespace gputv {
namespace tgv {

template <class Real> struct Batch {
  Shape<Real> shape;
  const Real *table, *data;
  Real *primal, *dual, *work, *proof;
};

// Runs one stage on the sites of an item from `first` up to `last` along the first axis.
template <class Real> using Loop = void (*)(const Batch<Real>&, Index item, Index first, Index last, Real momentum);

}  // namespace tgv

GPUTV_FOR_EACH_ISA(template <class Real> tgv::Loop<Real> tgv_loop(int dims, int stage))

}  // namespace gputv
