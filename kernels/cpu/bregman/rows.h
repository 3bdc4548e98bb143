// What the scheduling of split Bregman (schedule.cpp) and its vectorised loops (loops.cpp) exchange.
#pragma once
#include "../../split_bregman.h"
#include "../instructions.h"

namespace gputv {

// A batch as a list of rows, which lie along the last axis.
template <class Real> struct BregmanRows {
  Bregman<Real> arrays;
  const Item<Real>* table;
  Index length[3];
  bool periodic;
};

// Runs a stage on the rows [first, last) of one item.
template <class Real> using BregmanLoop = void (*)(const BregmanRows<Real>&, int stage, Index item, Index first, Index last);

// Null for an unknown regulariser, and for other than two or three axes.
GPUTV_FOR_EACH_ISA(template <class Real> BregmanLoop<Real> bregman_loop(int regularizer, int dims))

}  // namespace gputv
