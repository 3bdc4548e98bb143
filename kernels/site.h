// The differences, the dual update and the variation's gap terms at one site of a grid.
//
// A traversal supplies the neighbours. Where the Neumann border leaves none, it passes the site's
// own primal (a zero difference) and a zero dual. The dual of a difference that does not exist is
// always 0, so reading the dual with wrap-around is right too.
#pragma once
#include "arithmetic.h"
#include "schedule.h"
#include "sums.h"

namespace gputv {

// `before` is not read by a one-sided stencil.
template <class Tv, class V> GPUTV_INLINE void differences(V here, const V* after, const V* before, V* rises) {
  GPUTV_UNROLL
  for (int k = 0; k < Tv::dims; ++k) {
    rises[k] = after[k] - here;
    if constexpr (Tv::sides == 2) rises[Tv::dims + k] = here - before[k];
  }
}

// Turns differences into Du. `scale[k]` is 1 / spacing.
template <class Tv, class V, class Real> GPUTV_INLINE void to_gradient(V* rises, const Real* scale) {
  GPUTV_UNROLL
  for (int j = 0; j < Tv::components; ++j) rises[j] = V(scale[j % Tv::dims]) * rises[j];
}

// D'p. `across[j]` is component j at the site whose difference j ends here: the one before for a
// forward component, the one after for a backward one.
template <class Tv, class V, class Real>
GPUTV_INLINE V adjoint(const V* dual, const V* across, const Real* scale) {
  V minus_div;
  GPUTV_UNROLL
  for (int k = 0; k < Tv::dims; ++k) {
    V flow = across[k] - dual[k];
    if constexpr (Tv::sides == 2) flow = flow + (dual[Tv::dims + k] - across[Tv::dims + k]);
    minus_div = k == 0 ? V(scale[k]) * flow : minus_div + V(scale[k]) * flow;
  }
  return minus_div;
}

// Call `ascend` for every channel, `close` once, then `shrink` for every channel.
// `whole[side]` is 1 where all differences of that side exist, else 0.
template <class Tv, class V> struct DualUpdate {
  V group[Tv::groups];  // squared magnitudes, then the factors

  GPUTV_INLINE DualUpdate() {
    GPUTV_UNROLL
    for (int g = 0; g < Tv::groups; ++g) group[g] = V(Limits<V>::tiny);
  }

  // It takes bare differences: the step and the scale make one factor, outside the loop over sites.
  template <class Real>
  GPUTV_INLINE void ascend(V* dual, const V* rises, const Real* scale, const StepSizes<Real>& steps) {
    GPUTV_UNROLL
    for (int j = 0; j < Tv::components; ++j) {
      dual[j] = Tv::cone(j, dual[j] + V(steps.sigma[j / Tv::dims] * scale[j % Tv::dims]) * rises[j]);
      const V counted = steps.fixed_point ? Tv::cone(j, V(scale[j % Tv::dims]) * rises[j]) : dual[j];
      group[j / Tv::members] = group[j / Tv::members] + counted * counted;
    }
  }

  template <class Real> GPUTV_INLINE void close(const V* whole, const StepSizes<Real>& steps) {
    GPUTV_UNROLL
    for (int g = 0; g < Tv::groups; ++g) {
      const int side = g * Tv::members / Tv::dims;
      const V radius = V(steps.radius);
      if (steps.fixed_point) {
        const V magnitude = maximum(root(group[g]), V(steps.huber));
        group[g] = radius / at_least_tiny(radius + V(steps.sigma[side]) * magnitude);
      } else {
        group[g] = minimum(V(steps.shrink[side]), over_root(radius, group[g]));
      }
      if constexpr (Tv::whole_gradients) group[g] = group[g] * whole[side];
    }
  }

  // In place of `close` and `shrink`, where one channel leaves each group one number to project.
  template <class Real> static GPUTV_INLINE void clip(V* dual, const StepSizes<Real>& steps) {
    GPUTV_UNROLL
    for (int j = 0; j < Tv::components; ++j) dual[j] = limit(V(steps.shrink[0]) * dual[j], V(steps.radius));
  }

  GPUTV_INLINE void shrink(V* dual) const {
    GPUTV_UNROLL
    for (int j = 0; j < Tv::components; ++j) dual[j] = dual[j] * group[j / Tv::members];
  }
};

// Call `gather` for every channel, `close` once, `compare` for every channel, then `write`.
//
// With m = max(|g|, huber) and q = p / radius, the term radius * H(g) - <g, p> + H*(p) equals
//     radius / 2 * (m |g / m - q|^2 + (m - huber) (1 - |q|^2)),
// which does not cancel. gputv/_problem/certificate.py accounts for what rounding is left.
template <class Tv, class V> struct VariationGap {
  V radius, inverse_radius, huber;
  V squares[Tv::groups], filled[Tv::groups], inverse[Tv::groups], turned[Tv::groups];
  V opposed, dual_squares;

  GPUTV_INLINE VariationGap(V radius, V inverse_radius, V huber)
      : radius(radius), inverse_radius(inverse_radius), huber(huber), opposed(0), dual_squares(0) {
    GPUTV_UNROLL
    for (int g = 0; g < Tv::groups; ++g) squares[g] = filled[g] = turned[g] = V(0);
  }

  // With a weight map, call this first.
  GPUTV_INLINE void take_part(V part) {
    radius = radius * part;
    inverse_radius = V(1) / at_least_tiny(radius);
  }

  GPUTV_INLINE void gather(const V* dual, const V* gradient) {
    GPUTV_UNROLL
    for (int j = 0; j < Tv::components; ++j) {
      const int g = j / Tv::members;
      const V counted = Tv::cone(j, gradient[j]), unit = dual[j] * inverse_radius;
      squares[g] = squares[g] + counted * counted;
      filled[g] = filled[g] + unit * unit;
      dual_squares = dual_squares + dual[j] * dual[j];
      if constexpr (Tv::signed_components) opposed = opposed + (counted - gradient[j]) * dual[j];
    }
  }

  GPUTV_INLINE void close() {
    GPUTV_UNROLL
    for (int g = 0; g < Tv::groups; ++g)
      inverse[g] = inverse_root(at_least_tiny(maximum(squares[g], huber * huber)));
  }

  GPUTV_INLINE void compare(const V* dual, const V* gradient) {
    GPUTV_UNROLL
    for (int j = 0; j < Tv::components; ++j) {
      const int g = j / Tv::members;
      const V turn = Tv::cone(j, gradient[j]) * inverse[g] - dual[j] * inverse_radius;
      turned[g] = turned[g] + turn * turn;
    }
  }

  // Writes this site's VARIATION, VARIATION_GAP and DUAL.
  GPUTV_INLINE void write(const V* whole, V (&terms)[SUM_COUNT]) const {
    terms[VARIATION] = V(0);
    terms[VARIATION_GAP] = opposed;
    terms[DUAL] = dual_squares;
    GPUTV_UNROLL
    for (int g = 0; g < Tv::groups; ++g) {
      V half = V(0.5f) * radius;
      if constexpr (Tv::whole_gradients) half = half * whole[g * Tv::members / Tv::dims];
      const V reduced = squares[g] * inverse[g], magnitude = maximum(reduced, huber);
      const V room = V(1) - filled[g];
      // A dual within rounding of its sphere is taken to lie on it.
      const V slack = select(room < V(8 * Limits<V>::epsilon), V(0), room);
      terms[VARIATION] = terms[VARIATION] + half * (magnitude + reduced);
      terms[VARIATION_GAP] =
          terms[VARIATION_GAP] + half * (magnitude * turned[g] + (magnitude - huber) * slack);
    }
  }
};

}  // namespace gputv
