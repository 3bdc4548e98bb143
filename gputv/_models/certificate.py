"""The duality gap, and the distance from the minimiser u* that it proves.

Let v minimise the Lagrangian at a feasible dual p, and e = |u - v|. Where the data term is
1-strongly convex, |u - u*|^2 + |v - u*|^2 <= 2 gap, and so

    |u - u*| <= e / 2 + sqrt(gap - e^2 / 4).

With a fidelity map the norms are weighted by it. The gap is a sum of non-negative terms, never a
difference of objectives.
Twins: `VariationGap` in kernels/site.h and `misfit_terms` in kernels/noise.h.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from gputv._arrays import Array, Host, epsilon, item_sums, nonzero
from gputv._models.problem import Problem, State


class Sums(NamedTuple):
    """Each item's float64 sums, in the order of kernels/sums.h."""

    variation: Host  # weight * TV(u)
    misfit: Host  # c * (F(u, f) - F(f, f))
    variation_gap: Host  # weight * TV(u) - <Du, p>
    misfit_gap: Host  # the Lagrangian at u, less its minimum at v
    distance: Host  # (u - v)^2, times c for Gaussian noise where c > 0
    moved: Host  # (u - f)^2
    primal: Host  # u^2
    dual: Host  # p^2


Window: TypeAlias = tuple[slice, ...]
"""The sites of a grid whose terms are added: a slice with step 1 for each site axis."""

Measure: TypeAlias = Callable[..., Sums]
"""The step "gap" of a backend: it takes a `State`, and on a grid optionally a `Window`."""


class Certificate(NamedTuple):
    """What the sums prove about each item, in the solvers' units. Distances are RMS."""

    objective: Host
    gap: Host
    error: Host  # infinite where the model has no bound
    rounding: Host  # what centring the data and returning the answer add to `error`
    resolved: Host  # the spacing of the returned dtype, at the answer's size
    moved: Host  # the distance from the data
    floor: Host  # a gap that rounding alone can explain
    sums: Sums


def measure(problem: Problem, state: State, window: Window | None = None) -> Sums:
    """The twin of the step "gap"."""
    return Sums(*item_sums([term[(..., *(window or ()))] for term in terms(problem, state)]).T)


def terms(problem: Problem, state: State) -> tuple[Array, ...]:
    """What `Sums` adds up, site by site."""
    primal = state.primal
    variation, variation_gap = _variation_terms(problem, state)
    pull = problem.variation.adjoint(state.dual)
    moved = primal - problem.data
    if problem.plain:
        distance = (moved + pull) ** 2
        data_terms = [0.5 * moved**2, 0.5 * distance, distance]
    else:
        data_terms = list(problem.noise.measure(primal, pull, problem.datum))
    if problem.fidelity is not None:
        data_terms = [problem.xp.where(problem.fidelity < 0, 0.0, term) for term in data_terms]
    misfit, misfit_gap, distance = data_terms
    squares = moved**2, primal**2, state.dual**2
    return variation, misfit, variation_gap, misfit_gap, distance, *squares


def _variation_terms(problem: Problem, state: State) -> tuple[Array, Array]:
    """With m = max(|g|, huber) and q = p / radius, a group's part of the gap is

        radius / 2 * (m |g / m - q|^2 + (m - huber) (1 - |q|^2)),

    which does not cancel. A dual within rounding of its sphere is taken to lie on it.
    """
    xp, variation, huber = problem.xp, problem.variation, problem.threshold
    gradient = variation.gradient(state.primal)
    counted = variation.cone(gradient)
    squares = variation.squares(counted)
    inverse = 1 / xp.sqrt(nonzero(xp.maximum(squares, huber * huber)))
    reduced = squares * inverse
    magnitude = xp.maximum(reduced, huber)
    unit = state.dual / nonzero(problem.radius)
    room = 1 - variation.squares(unit)
    slack = xp.where(room < 8 * epsilon(room), 0.0, room)
    half = 0.5 * problem.radius
    turned = variation.squares(counted * inverse - unit)
    gap = half * (magnitude * turned + (magnitude - huber) * slack)
    if counted is not gradient:
        gap = gap + xp.sum((counted - gradient) * state.dual, axis=(2, 3), keepdims=True)
    return half * (magnitude + reduced), gap


def certify(problem: Problem, sums: Sums) -> Certificate:
    """Turn the sums into bounds that hold in spite of their rounding."""
    eps, units = epsilon(problem.data), problem.units
    norm, count = problem.variation.norm_squared**0.5, units.elements
    # The sums are exact for a dual within a few epsilon of the stored one: v moves by `drift`.
    drift = 8 * eps * norm * np.sqrt(sums.dual)
    if problem.noise.quadratic:
        drift += 3 * eps * np.sqrt(sums.misfit)
    convex = problem.convexity > 0
    stretch = 1 / np.sqrt(np.where(convex, problem.convexity, 1.0))
    drift *= stretch
    distance = np.sqrt(sums.distance)
    # The directions of the gradients are good to a few epsilon, and the sums to a few dozen.
    turned = np.sqrt(sums.variation_gap) + 4 * eps * np.sqrt(sums.variation)
    gap = (turned**2 + sums.misfit_gap) * (1 + 64 * eps)
    objective = sums.variation + sums.misfit
    allowance = drift * (distance + drift / 2)
    if problem.noise.kinked and not problem.bounded:
        # Here v jumps to the ends of the box, which one outlier puts far away. But the dual shrunk
        # by this fraction is feasible and sends no more sites there than were counted.
        shrunk = (
            eps * (8 + 2 * norm**2 * problem.weight) / np.maximum(problem.least_fidelity, 1e-99)
        )
        allowance = np.where(
            shrunk < 1, np.minimum(allowance, 2 * shrunk * (objective + gap)), allowance
        )
    gap += allowance if problem.noise.quadratic else allowance + 4 * eps * sums.misfit
    least = np.maximum(distance - drift, 0)
    error = stretch * ((distance + drift) / 2 + np.sqrt(np.maximum(gap - least**2 / 4, 0)))

    moved, size = np.sqrt(sums.moved / count), np.sqrt(sums.primal / count)
    offset = np.abs(units.offset).max(axis=1) / units.scale
    # The minimiser moves no further than the data does. The data is a value of the returned dtype,
    # so rounding moves the answer no further than the answer is from the data.
    centring = np.where(offset > 0, stretch * eps / 2 * (size + moved), 0.0)
    resolved = units.resolution * (size + offset) + units.quantum / units.scale
    returning = np.minimum(resolved, moved + centring)
    # Centring also moves the objective, by the forces on the data and on the bounds.
    force = moved + centring if problem.noise.quadratic else 1.0
    gap += 2 * count * centring * force
    if problem.bounded:
        gap += count * eps * size * (force + norm * np.sqrt(sums.dual / count))
    width = (problem.box[..., 1] - problem.box[..., 0]).max(axis=1)
    # Rounding leaves a ripple on flat regions, whose variation counts towards the gap.
    slope = problem.weight * norm + (0 if problem.noise.quadratic else 1)
    ripple = 16 * eps * (size + moved)
    return Certificate(
        objective=objective,
        gap=gap,
        # The answer and the minimiser both lie in the box, in each of a complex number's parts.
        error=np.where(convex, np.minimum(error / count**0.5, 2**0.5 * width), np.inf),
        resolved=resolved,
        rounding=centring + returning,
        moved=moved,
        floor=count * ripple * (slope + ripple)
        + 4 * drift * (distance + drift)
        + (8 * eps) ** 2 * objective,
        sums=sums,
    )
