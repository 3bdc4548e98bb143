// An iteration of split Bregman at one place of a grid, in three stages.
// Reference: gputv/_backends/reference/split_bregman.py.
//
// No stage writes what it reads of a neighbour, so its places may run in any order. A `Place` is a
// site on a GPU and a Pack of sites on a CPU. Given one channel of an array, it offers
//     here(array), store(array, value), beside(array, axis, forward) with wrap-around,
// and as 1 or 0: has(axis, forward), whether that difference exists, and black().
#pragma once
#include "data_terms.h"
#include "regularizers.h"
#include "site.h"

namespace gputv {

enum BregmanStage { RED, BLACK, SHRINKAGE, BREGMAN_STAGES };

// The arrays are (items, channels, sites), with the dual's components before its channels.
template <class Real> struct Bregman {
  const Real *data, *fidelity, *box;  // the last two may be null
  Real *primal, *dual;
  Real *copy, *multiplier;    // z and the second penalty times b^2; null without the second split
  Real *red, *extrapolated;   // scratch: the change of the red sites, and u + 2 change
  Index channels, sites;
  Real scale[3];  // 1 / spacing
  int data_term;
};

// RED finds the change of the red sites. BLACK moves both colours: the red ones as before.
template <class Tv, class V, class Place, class Real>
GPUTV_INLINE void relax(const Bregman<Real>& all, Index item, const Place& place, const StepSizes<Real>& steps,
                        bool both) {
  Real coupling[Tv::dims];
  V diagonal(0);
  GPUTV_UNROLL
  for (int k = 0; k < Tv::dims; ++k) {
    coupling[k] = Tv::sides * steps.sigma[0] * all.scale[k] * all.scale[k];
    diagonal = diagonal + V(coupling[k]) * (place.has(k, true) + place.has(k, false));
  }
  StepSizes<V> local;
  local.inverse_tau = at_least_tiny(diagonal);
  local.extrapolation = V(0);

  const Index elements = all.channels * all.sites;
  for (Index channel = 0; channel < all.channels; ++channel) {
    const Index origin = item * elements + channel * all.sites;
    const Real* dual = all.dual + origin + item * elements * (Tv::components - 1);
    V own[Tv::components], across[Tv::components];
    GPUTV_UNROLL
    for (int j = 0; j < Tv::components; ++j) {
      own[j] = place.here(dual + j * elements);
      across[j] = place.beside(dual + j * elements, j % Tv::dims, j >= Tv::dims);
    }
    V minus_div = adjoint<Tv>(own, across, all.scale);
    if (both) {
      V around(0);
      GPUTV_UNROLL
      for (int k = 0; k < Tv::dims; ++k)
        around = around + V(coupling[k]) * (place.has(k, true) * place.beside(all.red + origin, k, true) +
                                            place.has(k, false) * place.beside(all.red + origin, k, false));
      minus_div = minus_div - place.black() * around;
    }

    Datum<V> datum{place.here(all.data + origin), V(1), V(0), V(0)};
    if (all.fidelity) datum.fidelity = place.here(all.fidelity + origin);
    if (all.box) {
      const Real* ends = all.box + 2 * (item * all.channels + channel);
      datum.low = V(ends[0]), datum.high = V(ends[1]);
    }
    const auto fit = [&](V value, V force, V inverse_tau) {
      with_data_term(all.data_term, [&](auto term) {
        StepSizes<V> sizes = local;
        sizes.inverse_tau = inverse_tau, sizes.tau = V(1) / inverse_tau;
        sizes.damped_tau = V(1) / (inverse_tau + V(1));
        primal_update<decltype(term)>(value, force, datum, sizes);
      });
      return value;
    };

    const V before = place.here(all.primal + origin), second(steps.inverse_tau);
    V u;
    if (all.copy) {
      const V multiplier = place.here(all.multiplier + origin);
      const Datum<V> copy{place.here(all.copy + origin), second, V(0), V(0)};
      u = Gaussian::prox(before, minus_div + multiplier, copy, local);
      if (both) {
        const V z = fit(u, -multiplier, second);
        place.store(all.copy + origin, z);
        place.store(all.multiplier + origin, multiplier + second * (u - z));
      }
    } else {
      u = fit(before, minus_div, local.inverse_tau);
    }
    if (both) {
      place.store(all.primal + origin, u);
      place.store(all.extrapolated + origin, u + (u - before));
    } else {
      place.store(all.red + origin, (V(1) - place.black()) * (u - before));
    }
  }
}

// The dual of all channels but the last waits in memory for their common factor.
template <class Tv, class V, class Place, class Real>
GPUTV_INLINE void shrinkage(const Bregman<Real>& all, Index item, const Place& place, const StepSizes<Real>& steps) {
  const Index elements = all.channels * all.sites;
  Real* const dual = all.dual + item * elements * Tv::components;
  DualUpdate<Tv, V> update;
  V own[Tv::components], whole[2] = {V(1), V(1)};
  const auto load = [&](Index origin) {
    GPUTV_UNROLL
    for (int j = 0; j < Tv::components; ++j) own[j] = place.here(dual + j * elements + origin);
  };
  const auto store = [&](Index origin) {
    GPUTV_UNROLL
    for (int j = 0; j < Tv::components; ++j) place.store(dual + j * elements + origin, own[j]);
  };

  Index origin = 0;
  for (;; origin += all.sites) {
    const Real* extrapolated = all.extrapolated + item * elements + origin;
    V around[Tv::components], rises[Tv::components];
    GPUTV_UNROLL
    for (int j = 0; j < Tv::components; ++j) around[j] = place.beside(extrapolated, j % Tv::dims, j < Tv::dims);
    differences<Tv>(place.here(extrapolated), around, around + Tv::dims, rises);
    GPUTV_UNROLL
    for (int j = 0; j < Tv::components; ++j) {
      const V exists = place.has(j % Tv::dims, j < Tv::dims);
      rises[j] = exists * rises[j], whole[j / Tv::dims] = exists * whole[j / Tv::dims];
    }
    load(origin);
    update.ascend(own, rises, all.scale, steps);
    if (origin + all.sites == elements) break;
    store(origin);
  }
  update.close(whole, steps);
  for (;; load(origin -= all.sites)) {
    update.shrink(own);
    store(origin);
    if (origin == 0) break;
  }
}

template <class Tv, class V, class Place, class Real>
GPUTV_INLINE void bregman_stage(int stage, const Bregman<Real>& all, Index item, const Place& place,
                                const StepSizes<Real>& steps) {
  if (stage == SHRINKAGE) shrinkage<Tv, V>(all, item, place, steps);
  else relax<Tv, V>(all, item, place, steps, stage == BLACK);
}

}  // namespace gputv
