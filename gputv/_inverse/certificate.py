"""A finite duality gap for  G(A x) + weight TV(x),  with any operator A.

Take a dual q of the misfit, a feasible dual p of the variation, and a force m that pushes only
against the bounds. If A'q + D'p = m exactly, the objective at x exceeds its minimum by at most

    (G(A x) + G*(q) - <q, A x>)  +  (weight TV(x) - <D x, p>)  +  <m, x - bound>,

each of which is non-negative. The iterates satisfy that equation only roughly, so it is repaired:

1. D'p has no mean, so q is moved until A'q - m has none.
2. p is moved until the equation holds, which is a Poisson problem, and back into its balls, in
   turn, by the alternating direction method of multipliers.
3. q, p and m are scaled down together until p is feasible.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gputv._backends.reference.iteration import Schedule
from gputv._base.arrays import Array, along, at_least_tiny, broadcast_items, on_device_of, to_host
from gputv._base.transforms import transform
from gputv._inverse.measurement import Measurement
from gputv._inverse.misfits import inner, norm
from gputv._plan.repeated import RepeatedPlan
from gputv._problem.certificate import Sums
from gputv._problem.problem import State

_REPAIRS = 20  # rounds of step 2; more lower the gap by little
_MEASURED_EVERY = 4  # rounds, since measuring how far p overshoots costs half of one
_MOST_CORRECTIONS = 60  # of a mean or a divergence, where one is not enough
# In epsilons of the terms that cancel in the equation: its rounding, which is added to the gap, and
# a remainder beyond which it does not count as solved.
_ROUNDING, _SOLVED = 2, 64
_SUM = 64  # epsilons of the objective, as in gputv/_problem/certificate.py
_RIPPLE = 16  # epsilons of x that rounding leaves on flat regions, where it counts as variation
_JOLTS = 4  # spacings of x by which rounding upsets the balance of forces at the worst site


class Gap(NamedTuple):
    objective: float
    variation: float  # its share
    gap: float
    floor: float  # a gap that rounding alone can explain
    of_prox: float  # the part that is due to the inexact prox


class Certifier:
    """Certifies the last answer `x` of a `prox` that was called with `step` times the weight.

    Its arrays are in the prox's order, so that the prox's kernels serve them, but are not scaled.
    """

    def __init__(self, measurement: Measurement, prox: RepeatedPlan, step: float, x: Array) -> None:
        self.measurement, self.prox, self.x, self.step = measurement, prox, x, step
        scaled, self.layout, self.backend = prox.problem, prox.layout, prox.backend
        scale, self.xp, self.grid = scaled.scaling.scale, scaled.xp, scaled.grid
        weight, huber = scaled.weight * scale / step, scaled.huber * scale
        self.problem = replace(scaled, weight=weight, huber=huber, bounded=False)
        self.steps, self.sites = self.backend.bind(self.problem), tuple(range(2, scaled.data.ndim))

    def gap(self, dual: Array | None, wanted: float) -> Gap:
        """`dual` estimates q. A `wanted` relative gap ends the repair early; 0 skips it."""
        measurement, prox, scale = self.measurement, self.prox, self.prox.problem.scaling.scale
        if not self.grid.first_order:
            return self._without_gap()
        sums = prox.run.solver.steps.gap(prox.state)
        of_prox = float((sums.variation_gap + sums.misfit_gap) @ scale**2 / self.step)
        flows = self.backend.load(prox.state.dual)
        flows *= self.problem.for_dual(scale / self.step)
        sums, z = self._sums(flows), measurement.apply(self.x)
        variation = float(sums.variation.sum())
        objective = measurement.misfit.value(z) + variation
        dual = z - measurement.misfit.data if dual is None else dual
        del z

        size, reach = norm(self.x), math.sqrt(self.grid.norm_squared)
        cancelling = measurement.norm * norm(dual) + reach * math.sqrt(sums.dual.sum())
        self.rounding = measurement.epsilon * cancelling
        hidden = _ROUNDING * self.rounding * size + _SUM * measurement.epsilon * objective
        slope = (
            reach
            * float(np.linalg.norm(self.problem.mean_weight))
            * math.sqrt(math.prod(self.grid.sites) * self.problem.data.shape[1])
        )
        floor = _RIPPLE * (hidden + measurement.epsilon * size * slope)
        # One spacing of x is a force too, by which a small weight's dual overshoots.
        jolt = measurement.epsilon * measurement.norm**2 * float(self.xp.max(self.xp.abs(self.x)))
        floor += _JOLTS * variation * min(jolt / (np.min(self.problem.mean_weight) or 1.0), 1.0)
        gap = objective  # no objective is below 0
        if wanted and (balanced := self._balanced(dual, flows)):
            dual, force, at_bounds = balanced
            del balanced
            enough = 1 + (wanted * objective - of_prox) / (variation or 1.0) / 2
            flows, overshoot, left = self._repaired(force, flows, enough)
            del force
            factor = min(1 / max(overshoot, 1.0), measurement.misfit.largest_factor(dual))
            flows *= factor
            terms = measurement.misfit.gap(measurement.apply(self.x), factor * dual)
            terms += float(self._sums(flows).variation_gap.sum()) + factor * at_bounds
            if left <= _SOLVED * self.rounding and terms >= 0:
                gap = min(gap, terms + left * size + hidden)
        return Gap(objective, variation, gap, floor, of_prox)

    def _gather(self, array: Array) -> Array:
        """In the prox's order and precision, which may have become float64."""
        return self.xp.astype(self.layout.gather(array), self.problem.data.dtype, copy=False)

    def _without_gap(self) -> Gap:
        """Under TGV there is only the objective, at the slopes that the prox has found."""
        certificate = self.prox.run.solver.observe(self.prox.state)
        unit = self.prox.problem.scaling.scale**2 / self.step
        variation = float(certificate.sums.variation @ unit)
        objective = self.measurement.misfit.value(self.measurement.apply(self.x)) + variation
        floor = float(certificate.floor @ unit) + _SUM * self.measurement.epsilon * objective
        return Gap(objective, variation, objective, floor, float(certificate.gap @ unit))

    def _sums(self, flows: Array) -> Sums:
        return self.steps.gap(State(self.backend.load(self._gather(self.x)), flows))

    def _balanced(self, dual: Array, flows: Array) -> tuple[Array, Array, float] | None:
        """Step 1: the new q, A'q - m, and <m, x - bound>; or None if it cannot be done."""
        xp, adjoint, gather = self.xp, self.measurement.adjoint, self._gather
        force = gather(adjoint(dual))
        options: list[tuple[Array, float]] = [(0.0, 0.0)]
        if (bounds := self.prox.model.bounds) is not None:
            x, net = gather(self.x), force + self.grid.adjoint(flows)
            near = _RIPPLE * self.measurement.epsilon * float(xp.max(xp.abs(x)))
            pushes, work = 0.0 * net, 0.0
            for bound, side in zip(bounds, (xp.maximum, xp.minimum), strict=True):
                if math.isfinite(bound):
                    push = xp.where(xp.abs(x - bound) <= near, side(net, 0.0), 0.0)
                    pushes, work = pushes + push, work + abs(inner(push, x - bound))
            options.insert(0, (pushes, work))  # it fails only if A is blind to a constant
            del net
        for pushes, work in options:
            moved = dual - self._carrier_of(self._means(force - pushes))
            left = self.backend.load(gather(adjoint(moved)) - pushes)
            if np.linalg.norm(self._means(left)) <= _SOLVED * self.rounding:
                return moved, left, work
        return None

    def _means(self, array: Array) -> Array:
        """Its coordinates along the constants of norm 1, one for each item and channel."""
        sums = self.xp.sum(array, axis=self.sites, dtype=self.xp.float64)
        return to_host(sums).ravel() / math.sqrt(math.prod(self.grid.sites))

    def _carrier_of(self, means: Array) -> Array:
        """The least q whose A'q has these means, by conjugate gradients."""
        from scipy.sparse.linalg import LinearOperator, cg

        like, measurement = self.problem.data, self.measurement

        def response(levels: Array) -> Array:
            levels = levels.reshape(like.shape[:2]) / math.sqrt(math.prod(self.grid.sites))
            constant = self.xp.broadcast_to(broadcast_items(like, levels), like.shape)
            return measurement.apply(self.layout.scatter(self.backend.load(constant)))

        def gram(levels: Array) -> Array:
            return self._means(self.layout.gather(measurement.adjoint(response(levels))))

        system = LinearOperator((means.size, means.size), gram, dtype=float)
        with np.errstate(all="ignore"):
            levels, _ = cg(system, means, rtol=0, atol=self.rounding, maxiter=_MOST_CORRECTIONS)
        return response(levels) if levels.any() and np.abs(levels).max() < 1e15 else 0.0

    def _repaired(self, force: Array, flows: Array, enough: float) -> tuple[Array, float, float]:
        """Step 2: a p with D'p = -force, how far it overshoots, and the norm of what is left."""
        # An iteration that holds its primal still does  p <- project(p + sigma D primal).
        projection = self.backend.bind(
            replace(self.problem, huber=0 * self.problem.huber)
        ).iteration()
        projection.set_schedule(Schedule(1e30, 0, 1e30, sigma=1 / self.grid.sides, theta=0))
        state, inverse = State(self.backend.zeros(force.shape, force), flows), self._inverse(force)
        for round_ in range(_REPAIRS + 1):
            state.primal += self._correct(state.dual, force, inverse)
            if round_ == _REPAIRS or (
                round_ % _MEASURED_EVERY == 0 < round_ and self._overshoot(state.dual) <= enough
            ):
                break
            projection.advance(state, 0, 1)
        flows = state.dual
        del state, projection
        # Rounding leaves a little, and so do the links that symmetric TV lacks in 3-D.
        for _ in range(_MOST_CORRECTIONS):
            if (left := norm(force + self.grid.adjoint(flows))) <= _ROUNDING * self.rounding:
                break
            self._correct(flows, force, inverse)
        return flows, self._overshoot(flows), left

    def _correct(self, flows: Array, force: Array, inverse: Array) -> Array:
        """Add the gradient that makes D'p = -force to p, and return its potential."""
        grid, xp, threads = self.grid, self.xp, getattr(self.backend, "threads", 1)
        options: dict[str, Any] = {"axes": self.sites, "norm": "ortho", "overwrite_x": True}
        potential = grid.adjoint(flows)
        potential += force
        potential = transform("dctn", potential, threads, **options)
        potential *= inverse
        potential = transform("idctn", potential, threads, **options)
        if grid.sides == 2:
            flows += grid.carry(grid.split(grid.gradient(potential))[: grid.dims])
            return potential
        for axis, scale in enumerate(grid.scale):  # without a temporary dual
            tails, heads = (along(potential.ndim, axis + 2, s) for s in (slice(-1), slice(1, None)))
            rise = potential[heads] - potential[tails]
            place = (slice(None), *divmod(axis, flows.shape[2]), *tails[1:])
            flows[place] += rise if scale == 1 else xp.multiply(rise, scale)
        return potential

    def _inverse(self, like: Array) -> Array:
        """Minus the pseudo-inverse of D'D, which the cosine transform makes diagonal."""
        eigenvalues: Array = 0.0
        for axis, (size, scale) in enumerate(zip(self.grid.sites, self.grid.scale, strict=True)):
            values = (2 * scale * np.sin(np.pi * np.arange(size) / (2 * size))) ** 2
            shape = (-1,) + (1,) * (self.grid.dims - 1 - axis)
            eigenvalues = eigenvalues + on_device_of(like, values.reshape(shape))
        eigenvalues[(0,) * self.grid.dims] = math.inf
        return -1 / eigenvalues

    def _overshoot(self, flows: Array) -> float:
        """The largest magnitude of a group, over its radius."""
        xp, radius = self.xp, at_least_tiny(self.problem.radius)
        radius, largest = xp.broadcast_to(radius, (*flows.shape[:2], 1, 1, *flows.shape[4:])), 0.0
        for group in range(flows.shape[1]):
            squares: Array = 0.0
            for member, channel in np.ndindex(flows.shape[2:4]):
                squares += flows[:, group, member, channel, ...] ** 2
            largest = max(largest, float(xp.max(xp.sqrt(squares) / radius[:, group, 0, 0, ...])))
        return largest
