// The data terms: a proximal step and the gap terms at one element. References: gputv/_problem/data_terms/.
//
// `minus_div` is D'p at the element. `prox` returns the minimiser over the box of
//     c F(x, f) + minus_div x + (x - u)^2 / (2 tau).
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
  static GPUTV_INLINE V prox(V u, V minus_div, const Datum<V>& datum, const StepSizes<Real>& steps) {
    return u + V(steps.damped_tau) * (datum.value - u - minus_div);
  }

  template <class V> static GPUTV_INLINE void gap_terms(V u, V minus_div, const Datum<V>& datum, V* terms) {
    const V moved = u - datum.value, distance = moved + minus_div;
    terms[MISFIT] = V(0.5f) * moved * moved;
    terms[MISFIT_GAP] = V(0.5f) * distance * distance;
    terms[DISTANCE] = distance * distance;
  }
};

struct Gaussian {
  static constexpr int code = 1;

  template <class V, class Real>
  static GPUTV_INLINE V prox(V u, V minus_div, const Datum<V>& datum, const StepSizes<Real>& steps) {
    const V c = datum.fidelity;
    return u + (c * (datum.value - u) - minus_div) / at_least_tiny(V(steps.inverse_tau) + c);
  }

  template <class V> static GPUTV_INLINE void gap_terms(V u, V minus_div, const Datum<V>& datum, V* terms) {
    const V c = datum.fidelity, moved = u - datum.value, slope = c * moved + minus_div;
    const V distance = clamp(slope / at_least_tiny(c), u - datum.high, u - datum.low);
    terms[MISFIT] = V(0.5f) * c * moved * moved;
    terms[MISFIT_GAP] = maximum(distance * (slope - V(0.5f) * c * distance), V(0));
    terms[DISTANCE] = select(V(0) < c, c, V(1)) * distance * distance;
  }
};

struct Laplace {
  static constexpr int code = 2;

  template <class V, class Real>
  static GPUTV_INLINE V prox(V u, V minus_div, const Datum<V>& datum, const StepSizes<Real>& steps) {
    const V reach = V(steps.tau) * datum.fidelity;
    const V moved = u - datum.value - V(steps.tau) * minus_div;
    return datum.value + (moved - clamp(moved, -reach, reach));
  }

  template <class V> static GPUTV_INLINE void gap_terms(V u, V minus_div, const Datum<V>& datum, V* terms) {
    const V c = datum.fidelity, f = datum.value;
    const V v = select(c < minus_div, datum.low, select(minus_div < -c, datum.high, clamp(f, datum.low, datum.high)));
    terms[MISFIT] = c * absolute(u - f);
    terms[MISFIT_GAP] = maximum(terms[MISFIT] - c * absolute(v - f) + minus_div * (u - v), V(0));
    terms[DISTANCE] = (u - v) * (u - v);
  }
};

struct Poisson {
  static constexpr int code = 3;

  // The positive root of x^2 - b x - k, in the form that does not cancel for either sign of b.
  template <class V, class Real>
  static GPUTV_INLINE V prox(V u, V minus_div, const Datum<V>& datum, const StepSizes<Real>& steps) {
    const V b = u - V(steps.tau) * (minus_div + datum.fidelity);
    const V k = V(steps.tau) * datum.fidelity * datum.value;
    const V larger = V(0.5f) * (absolute(b) + root(b * b + V(4) * k));
    return select(b < V(0), k / at_least_tiny(larger), larger);
  }

  template <class V> static GPUTV_INLINE void gap_terms(V u, V minus_div, const Datum<V>& datum, V* terms) {
    const V c = datum.fidelity, f = datum.value, slope = c + minus_div;
    const V v = select(V(0) < slope, clamp(c * f / at_least_tiny(slope), datum.low, datum.high), datum.high);
    terms[MISFIT] = maximum(c * (u - f - f * log_ratio(at_least_tiny(u), at_least_tiny(f))), V(0));
    terms[MISFIT_GAP] = maximum(slope * (u - v) - c * f * log_ratio(at_least_tiny(u), at_least_tiny(v)), V(0));
    terms[DISTANCE] = (u - v) * (u - v);
  }
};

// Python sends only these codes: see DATA_TERM_CODES in gputv/_backends/base.py.
constexpr bool is_data_term(int code) {
  return code == Plain::code || code == Gaussian::code || code == Laplace::code || code == Poisson::code;
}

// Which models a loop is built for. Sharing one costs a branch that is always predicted, and that
// all threads of a GPU take together, and it makes the build much shorter.
enum DataTerms { PLAIN_TERM, OTHER_TERMS, ALL_TERMS };

// Calls visit(DataTerm{}) for the term with that code.
template <DataTerms Built = ALL_TERMS, class Visit> GPUTV_INLINE void with_data_term(int code, Visit visit) {
  if constexpr (Built != OTHER_TERMS)
    if (Built == PLAIN_TERM || code == Plain::code) return visit(Plain{});
  if constexpr (Built != PLAIN_TERM) {
    if (code == Gaussian::code) visit(Gaussian{});
    else if (code == Laplace::code) visit(Laplace{});
    else if (code == Poisson::code) visit(Poisson{});
    else refuse();
  }
}

// Updates u and returns its extrapolation, from which the dual step takes its differences.
template <class DataTerm, class V, class Real>
GPUTV_INLINE V primal_update(V& u, V minus_div, const Datum<V>& datum, const StepSizes<Real>& steps) {
  const V before = u;
  u = DataTerm::prox(before, minus_div, datum, steps);
  if constexpr (DataTerm::code != Plain::code)
    u = select(datum.fidelity < V(0), datum.value, clamp(u, datum.low, datum.high));
  return u + V(steps.extrapolation) * (u - before);
}

// Writes this element's MISFIT, MISFIT_GAP, DISTANCE, MOVED and PRIMAL.
template <class DataTerm, class V>
GPUTV_INLINE void misfit_terms(V u, V minus_div, const Datum<V>& datum, V (&terms)[SUM_COUNT]) {
  DataTerm::gap_terms(u, minus_div, datum, terms);
  terms[MOVED] = (u - datum.value) * (u - datum.value);
  terms[PRIMAL] = u * u;
  if constexpr (DataTerm::code != Plain::code) {
    const auto pinned = datum.fidelity < V(0);
    terms[MISFIT] = select(pinned, V(0), terms[MISFIT]);
    terms[MISFIT_GAP] = select(pinned, V(0), terms[MISFIT_GAP]);
    terms[DISTANCE] = select(pinned, V(0), terms[DISTANCE]);
  }
}

}  // namespace gputv
