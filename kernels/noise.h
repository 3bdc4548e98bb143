// The data terms: a proximal step and the gap terms at one element. Twins: gputv/_problem/data_terms/.
//
// `pull` is D'p at the element. `step` returns the minimiser over the box of
//     c F(x, f) + pull x + inertia (x - u)^2 / 2.
#pragma once
#include "arithmetic.h"
#include "schedule.h"
#include "sums.h"

namespace gputv {

template <class V> struct Datum {
  V value;     // f
  V fidelity;  // c, at most 1; negative pins u to f
  V low, high;
};

// Gaussian noise with c = 1 and no box: it reads only `value`.
struct Plain {
  static constexpr int code = 0;

  template <class V, class Real>
  static GPUTV_INLINE V step(V u, V pull, const Datum<V>& datum, const Steps<Real>& steps) {
    return u + V(steps.damped_step) * (datum.value - u - pull);
  }

  template <class V> static GPUTV_INLINE void measure(V u, V pull, const Datum<V>& datum, V* terms) {
    const V moved = u - datum.value, distance = moved + pull;
    terms[MISFIT] = V(0.5f) * moved * moved;
    terms[MISFIT_GAP] = V(0.5f) * distance * distance;
    terms[DISTANCE] = distance * distance;
  }
};

struct Gaussian {
  static constexpr int code = 1;

  template <class V, class Real>
  static GPUTV_INLINE V step(V u, V pull, const Datum<V>& datum, const Steps<Real>& steps) {
    const V c = datum.fidelity;
    return u + (c * (datum.value - u) - pull) / nonzero(V(steps.inertia) + c);
  }

  template <class V> static GPUTV_INLINE void measure(V u, V pull, const Datum<V>& datum, V* terms) {
    const V c = datum.fidelity, moved = u - datum.value, slope = c * moved + pull;
    const V distance = clamp(slope / nonzero(c), u - datum.high, u - datum.low);
    terms[MISFIT] = V(0.5f) * c * moved * moved;
    terms[MISFIT_GAP] = maximum(distance * (slope - V(0.5f) * c * distance), V(0));
    terms[DISTANCE] = select(V(0) < c, c, V(1)) * distance * distance;
  }
};

struct Laplace {
  static constexpr int code = 2;

  template <class V, class Real>
  static GPUTV_INLINE V step(V u, V pull, const Datum<V>& datum, const Steps<Real>& steps) {
    const V reach = V(steps.primal_step) * datum.fidelity;
    const V moved = u - datum.value - V(steps.primal_step) * pull;
    return datum.value + (moved - clamp(moved, -reach, reach));
  }

  template <class V> static GPUTV_INLINE void measure(V u, V pull, const Datum<V>& datum, V* terms) {
    const V c = datum.fidelity, f = datum.value;
    const V v = select(c < pull, datum.low, select(pull < -c, datum.high, clamp(f, datum.low, datum.high)));
    terms[MISFIT] = c * absolute(u - f);
    terms[MISFIT_GAP] = maximum(terms[MISFIT] - c * absolute(v - f) + pull * (u - v), V(0));
    terms[DISTANCE] = (u - v) * (u - v);
  }
};

struct Poisson {
  static constexpr int code = 3;

  // The positive root of x^2 - b x - k, in the form that does not cancel for either sign of b.
  template <class V, class Real>
  static GPUTV_INLINE V step(V u, V pull, const Datum<V>& datum, const Steps<Real>& steps) {
    const V b = u - V(steps.primal_step) * (pull + datum.fidelity);
    const V k = V(steps.primal_step) * datum.fidelity * datum.value;
    const V larger = V(0.5f) * (absolute(b) + root(b * b + V(4) * k));
    return select(b < V(0), k / nonzero(larger), larger);
  }

  template <class V> static GPUTV_INLINE void measure(V u, V pull, const Datum<V>& datum, V* terms) {
    const V c = datum.fidelity, f = datum.value, slope = c + pull;
    const V v = select(V(0) < slope, clamp(c * f / nonzero(slope), datum.low, datum.high), datum.high);
    terms[MISFIT] = maximum(c * (u - f - f * log_ratio(nonzero(u), nonzero(f))), V(0));
    terms[MISFIT_GAP] = maximum(slope * (u - v) - c * f * log_ratio(nonzero(u), nonzero(v)), V(0));
    terms[DISTANCE] = (u - v) * (u - v);
  }
};

// Which models a loop is built for. Sharing one costs a branch that is always predicted, and that
// all threads of a GPU take together, and it makes the build much shorter.
enum Noises { PLAIN_NOISE, OTHER_NOISES, ALL_NOISES };

// Calls visit(Noise{}) for the model with that code.
template <Noises Built = ALL_NOISES, class Visit> GPUTV_INLINE void with_noise(int code, Visit visit) {
  if constexpr (Built != OTHER_NOISES)
    if (Built == PLAIN_NOISE || code == Plain::code) return visit(Plain{});
  if constexpr (Built != PLAIN_NOISE) {
    if (code == Gaussian::code) visit(Gaussian{});
    else if (code == Laplace::code) visit(Laplace{});
    else visit(Poisson{});
  }
}

// Updates u and returns its extrapolation, from which the dual step takes its differences.
template <class Noise, class V, class Real>
GPUTV_INLINE V primal_update(V& u, V pull, const Datum<V>& datum, const Steps<Real>& steps) {
  const V before = u;
  u = Noise::step(before, pull, datum, steps);
  if constexpr (Noise::code != Plain::code)
    u = select(datum.fidelity < V(0), datum.value, clamp(u, datum.low, datum.high));
  return u + V(steps.extrapolation) * (u - before);
}

// Writes this element's MISFIT, MISFIT_GAP, DISTANCE, MOVED and PRIMAL.
template <class Noise, class V>
GPUTV_INLINE void misfit_terms(V u, V pull, const Datum<V>& datum, V (&terms)[SUM_COUNT]) {
  Noise::measure(u, pull, datum, terms);
  terms[MOVED] = (u - datum.value) * (u - datum.value);
  terms[PRIMAL] = u * u;
  if constexpr (Noise::code != Plain::code) {
    const auto pinned = datum.fidelity < V(0);
    terms[MISFIT] = select(pinned, V(0), terms[MISFIT]);
    terms[MISFIT_GAP] = select(pinned, V(0), terms[MISFIT_GAP]);
    terms[DISTANCE] = select(pinned, V(0), terms[DISTANCE]);
  }
}

}  // namespace gputv
