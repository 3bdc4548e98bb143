// The step sizes of one iteration. Reference: gputv/_backends/reference/iteration.py.
#pragma once
#include "arithmetic.h"

namespace gputv {

// One row of the table that Python fills, a row per item of the batch. tau, sigma, theta and gamma
// are those of Chambolle and Pock. Storing 1 / tau lets it be 0, which gives the dual methods.
template <class Real> struct Item {
  Real weight, huber;
  Real inverse_tau, gamma, max_inverse_tau;  // 1 / tau grows by gamma in each iteration, up to the maximum
  Real sigma, sigma_tau;                     // the dual step is sigma + sigma_tau / tau, at theta = 1
  Real theta, theta_growth;                  // the part of the full extrapolation taken; it grows up to 1
  Real active;                               // 0: the item is finished, and may be left as it is
};

// How the dual is brought back into its ball; the same for all items.
struct Rule {
  int fixed_point;  // Chambolle's normalisation instead of the projection
  int alternate;    // even iterations move the forward differences' dual, odd ones the backward
};

template <class Real> struct StepSizes {
  Real inverse_tau, tau, damped_tau, extrapolation;
  Real sigma[2], shrink[2];  // forward side, backward side
  Real radius, huber;
  bool fixed_point;
};

// `share` is the part of the weight that one group of the dual carries.
template <class Real>
GPUTV_INLINE StepSizes<Real> steps_at(const Item<Real>& item, Rule rule, Real share, Index iteration) {
  const Real inverse_tau = minimum(item.inverse_tau + item.gamma * Real(iteration), item.max_inverse_tau);
  const Real next = minimum(item.inverse_tau + item.gamma * Real(iteration + 1), item.max_inverse_tau);
  const Real theta = minimum(item.theta + item.theta_growth * Real(iteration), Real(1));
  const Real sigma = item.sigma + item.sigma_tau * next * (Real(3) / (Real(1) + Real(2) * theta));
  StepSizes<Real> steps;
  steps.inverse_tau = inverse_tau;
  steps.tau = Real(1) / at_least_tiny(inverse_tau);
  steps.damped_tau = Real(1) / (inverse_tau + Real(1));
  steps.extrapolation = theta * inverse_tau / at_least_tiny(next);
  steps.radius = share * item.weight;
  steps.huber = item.huber;
  steps.fixed_point = rule.fixed_point != 0;
  GPUTV_UNROLL
  for (int side = 0; side < 2; ++side) {
    const bool rests = rule.alternate && int(iteration & 1) != side;
    const Real step = rests ? Real(0) : sigma;
    steps.sigma[side] = step;
    steps.shrink[side] = steps.radius / at_least_tiny(steps.radius + step * item.huber);
  }
  return steps;
}

// The dual's steps at sites that have `part` of the item's weight, which comes from a weight map.
template <class V, class Real> GPUTV_INLINE StepSizes<V> at_site(const StepSizes<Real>& steps, V part) {
  StepSizes<V> own;
  own.radius = V(steps.radius) * part;
  own.huber = V(steps.huber);
  own.fixed_point = steps.fixed_point;
  GPUTV_UNROLL
  for (int side = 0; side < 2; ++side) {
    own.sigma[side] = V(steps.sigma[side]);
    own.shrink[side] = V(1);
    if (steps.huber > 0) own.shrink[side] = own.radius / at_least_tiny(own.radius + V(steps.sigma[side] * steps.huber));
  }
  return own;
}

}  // namespace gputv
