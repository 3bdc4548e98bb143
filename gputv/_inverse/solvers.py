"""Methods that alternate between the operator and the prox of the total variation."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from gputv._base.arrays import Array, Flags, Host, namespace
from gputv._base.errors import collected
from gputv._base.options import Control
from gputv._inverse.certificate import Certifier
from gputv._inverse.measurement import Measurement
from gputv._inverse.misfits import Counts, inner, norm
from gputv._plan.repeated import RepeatedPlan
from gputv._problem.certificate import Certificate, Sums
from gputv._problem.problem import Problem, State
from gputv._solvers.base import Solver
from gputv._solvers.start import may_be_constant

# Iterations of each prox, which starts from the last. Its errors keep wide regions swinging, so
# they are doubled at a check if the prox's own gap is this share of the whole, or it falls slowly.
FEWEST_INNER, _MOST_INNER, _PROX_SHARE = 32, 1024, 0.25
_MOST_IF_SLOW = 128  # beyond this, a slow fall is the outer method's own
_FIRST_CHECK = 32  # iterations; a check costs about 20
# The gap falls about as the iterations to this power, and between two checks they grow by a factor
# within these limits: a failed check costs more than a few iterations too many.
_RATE, _SAFETY, _LEAST_GROWTH, _MOST_GROWTH = 2.5, 1.05, 1.25, 3.0
_FIRST_TAU = 0.5  # the best within a factor of 2, on photographs and beads from 1 to 2000 counts
_TAU_CHANGE = 16  # the largest mismatch that a check believes; it corrects the root of it
_RELAXATION = 1.8  # any below 2 converges, and this saves nearly half of the iterations


class ProximalSolver(Solver):
    """It holds its own iterate `x`. Its `problem` has only the units and the size of the data."""

    name: ClassVar[str]
    step: float

    def __init__(
        self,
        problem: Problem,
        control: Control,
        measurement: Measurement,
        prox: RepeatedPlan,
        weight: Host,
        x: Array,
    ) -> None:
        super().__init__(problem, prox.backend, control)
        self.measurement, self.prox, self.weight, self.x = measurement, prox, weight, x
        # A site of weight 0 carries no dual, so the certificate's equation may have no solution.
        least = weight if prox.weight_map is None else prox.weight_map.least
        self.has_gap = bool(least.all()) and prox.regularizer.first_order
        self.dual: Array | None = None  # of the misfit, unless that is its gradient
        self.pace = math.inf  # the last gap times its iterations, which should fall
        self.history: list[tuple[int, float]] = []  # iterations and objectives

    def denoised(self, x: Array) -> Array:
        """The prox. Its warnings are dropped: the gap says how good the outcome is."""
        with collected():
            return self.prox.answer(x, self.step * self.weight)

    def next_check(self, age: int) -> int | None:
        if not age:
            return _FIRST_CHECK
        growth = _SAFETY * self.excess ** (1 / _RATE)
        return math.ceil(age * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH))

    def certify(self, state: State) -> Certificate:
        self.steps.fused = self.prox.run.solver.steps.fused
        wanted = max(self.control.gap_tol or 0.0, 1e-15) * self.has_gap
        wanted *= self.done > 1 or self.control.limit < 2
        certifier = Certifier(self.measurement, self.prox, self.step, self.x)
        objective, self.variation, gap, floor, self.of_prox = certifier.gap(self.dual, wanted)
        self.history.append((self.done, objective))
        if not self.has_gap:
            # In its place: what the last half of the iterations gained, as loose as a gap would be.
            earlier = [value for done, value in self.history if 2 * done <= self.done]
            gap = min(objective, 100 * abs(earlier[-1] - objective)) if earlier else objective
        self.excess = gap / max((self.control.gap_tol or 0.0) * objective, 1e-300)
        figures = np.array([[objective], [gap], [math.inf], [0], [0], [0], [floor]])
        return Certificate._make([*figures, Sums(*np.zeros((len(Sums._fields), 1)))])

    def adapt_steps(self, state: State, certificate: Certificate, active: Flags) -> None:
        control, gap = self.prox.control, float(certificate.gap[0])
        slow = gap * self.done > self.pace and control.limit < _MOST_IF_SLOW
        self.pace = gap * self.done
        if may_be_constant(self.prox.problem):  # which only a certified solve can find out
            self.prox.control = replace(control, tol=None, max_iter=_MOST_INNER)
        elif self.done > _FIRST_CHECK + 1 and (slow or self.of_prox > _PROX_SHARE * gap):
            self.prox.control = replace(control, max_iter=min(2 * control.limit, _MOST_INNER))


class Fista(ProximalSolver):
    """Beck and Teboulle (2009), restarted when the momentum points uphill."""

    name = "fista"

    def advance(self, state: State, count: int) -> None:
        if not self.done:
            self.step, self.age, self.extrapolated = self.measurement.norm**-2, 0, self.x
            self.gradient = self.measurement.gradient()
        for _ in range(count):
            start, before = self.extrapolated, self.x
            descent = -self.step * self.gradient(start)
            descent += start
            self.x = self.denoised(descent)
            change = self.x - before
            self.age = 0 if inner(start - self.x, change) > 0 else self.age + 1
            change *= max(self.age - 1, 0) / (self.age + 2)
            change += self.x
            self.extrapolated = change
        self.done += count


class ChambollePock(ProximalSolver):
    """Their Algorithm 1 (2011), relaxed. It serves counts, whose misfit has no bounded curvature.

    The best tau is the ratio of how far x and the dual must move, which each check estimates anew.
    """

    name = "primal-dual"

    def advance(self, state: State, count: int) -> None:
        measurement, misfit, xp = self.measurement, self.measurement.misfit, namespace(self.x)
        assert isinstance(misfit, Counts)
        if not self.done:
            # x moves by a part of the data's size, and the dual by the relative noise of a count.
            size = norm(misfit.data) / math.sqrt(math.prod(misfit.data.shape))
            counts = float(xp.mean(misfit.data)) * measurement.objective_unit
            self.step = (_FIRST_TAU * size * math.sqrt(counts) or 1.0) / measurement.norm**2
            self.relaxed = self.checked = self.x, xp.zeros_like(misfit.data)
        sigma = 1 / (self.step * measurement.norm**2)
        for _ in range(count):
            x, dual = self.relaxed
            self.x = self.denoised(x - self.step * measurement.adjoint(dual))
            self.dual = misfit.dual_prox(dual, measurement.apply(2 * self.x - x), sigma)
            self.relaxed = x + _RELAXATION * (self.x - x), dual + _RELAXATION * (self.dual - dual)
        self.done += count

    def adapt_steps(self, state: State, certificate: Certificate, active: Flags) -> None:
        super().adapt_steps(state, certificate, active)
        primal, dual = (norm(a - b) for a, b in zip(self.relaxed, self.checked, strict=True))
        if self.done > 1 and primal and dual:
            wanted = primal / dual / self.measurement.norm
            self.step *= min(max(wanted / self.step, 1 / _TAU_CHANGE), _TAU_CHANGE) ** 0.5
        self.checked = self.relaxed
