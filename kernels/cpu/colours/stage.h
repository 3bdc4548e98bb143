// Edge-colour sweeps with momentum over Neumann grids of any dimension, for one channel: what the
// scheduling (schedule.cpp) and the vectorised loops (loops.cpp) exchange.
//
// A grid is a stack of slabs along its first axis; a signal is one slab. The colours run from the
// last axis to the first, even edges before odd ones, so one pass does a whole sweep: it makes a
// slab's primal from the extrapolated dual, levels the edges inside the slab, and then those to the
// slabs before it. In 2-D that reads five arrays and writes two, once for several sweeps.
// Reference: gputv/_backends/reference/sweeps.py.
#pragma once
#include "../../arithmetic.h"
#include "../instructions.h"

namespace gputv {

template <class Real> struct Axis {
  Index length, stride;
  Real scale, step;
};

// One sweep over one item. `next` holds the dual of the sweep before `dual`, and gets the new one.
template <class Real> struct Pass {
  const Axis<Real>* axes;
  int dims;
  Index slabs, slab, sites;
  const Real *data, *dual;
  Real *primal, *next;
  Real radius, momentum;
  bool keep;  // whether the primal goes to `primal` rather than to scratch
};

constexpr Index STAGE_SLABS = 6;  // of scratch: a ring of four, the first slab and the last

// One sweep's work on the slabs [first, last), where `first` is even.
template <class Real> struct Stage {
  Pass<Real> pass;
  Index first, last;
  Real* scratch;
  // In a wedge between two stages: those, whose edges to this range come last.
  const Stage *before = nullptr, *after = nullptr;
};

// Runs the stages of consecutive sweeps.
GPUTV_FOR_EACH_ISA(template <class Real> void run_stages(const Stage<Real>* stages, Index depth))

}  // namespace gputv
