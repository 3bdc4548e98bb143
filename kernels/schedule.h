// The step sizes of one iteration. Twin: gputv/_backends/reference/iteration.py.
#pragma once
#include "arithmetic.h"

namespace gputv {

// One row of the table that Python fills, a row per item of the batch. The primal step is
// 1 / inertia; inertia 0 minimises over the primal exactly, which gives the dual methods.
template <class Real> struct Item {
  Real weight, huber;
  Real inertia, growth, ceiling;     // at iteration n: min(inertia + growth * n, ceiling)
  Real step, step_per_inertia;       // the dual step is affine in the next inertia
  Real foresight, foresight_growth;  // the part of the extrapolation taken; it grows up to 1
  Real active;                       // 0: the item is finished, and may be left as it is
};

// How the dual is brought back into its ball; the same for all items.
struct Rule {
  int fixed_point;  // Chambolle's normalisation instead of the projection
  int alternate;    // even iterations move the forward differences' dual, odd ones the backward
};

template <class Real> struct Steps {
  Real inertia, primal_step, damped_step, extrapolation;
  Real dual_step[2], shrink[2];  // forward side, backward side
  Real radius, huber;
  bool fixed_point;
};

// `share` is the part of the weight that one group of the dual carries.
template <class Real>
GPUTV_INLINE Steps<Real> steps_at(const Item<Real>& item, Rule rule, Real share, Index iteration) {
  const Real inertia = minimum(item.inertia + item.growth * Real(iteration), item.ceiling);
  const Real next = minimum(item.inertia + item.growth * Real(iteration + 1), item.ceiling);
  const Real foresight = minimum(item.foresight + item.foresight_growth * Real(iteration), Real(1));
  const Real dual_step = item.step + item.step_per_inertia * next * (Real(3) / (Real(1) + Real(2) * foresight));
  Steps<Real> steps;
  steps.inertia = inertia;
  steps.primal_step = Real(1) / nonzero(inertia);
  steps.damped_step = Real(1) / (inertia + Real(1));
  steps.extrapolation = foresight * inertia / nonzero(next);
  steps.radius = share * item.weight;
  steps.huber = item.huber;
  steps.fixed_point = rule.fixed_point != 0;
  GPUTV_UNROLL
  for (int side = 0; side < 2; ++side) {
    const bool rests = rule.alternate && int(iteration & 1) != side;
    const Real step = rests ? Real(0) : dual_step;
    steps.dual_step[side] = step;
    steps.shrink[side] = steps.radius / nonzero(steps.radius + step * item.huber);
  }
  return steps;
}

}  // namespace gputv
