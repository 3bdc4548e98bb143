"""Split Bregman with red-black Gauss-Seidel: Algorithms 5 and 7 of Getreuer.

He splits off d = D u with the penalty gamma and the Bregman variable b. The dual is p = gamma b,
and shrinking d, (45), and updating b, (48), are together one projection of p + gamma D u. One sweep
then lowers

    misfit(u)  +  gamma / 2 |D u - d + b|^2,

whose second term pulls on u by D'(2 p - the former p). No two sites of a colour are neighbours, so
each takes its own minimiser. For Gaussian noise that is his sweep of (47). For the other noises it
is his (61) or (62), applied to u itself in place of a second split z = u, and it keeps the bounds.
The seam of an odd periodic axis joins sites of one colour, which then move at once, as in Jacobi.
"""

import numpy as np

from gputv._backends.base import Backend
from gputv._backends.reference.iteration import primal_step
from gputv._base.arrays import Array, Flags, Host, at_least_tiny, broadcast_items, on_device_of
from gputv._base.options import Control
from gputv._problem.certificate import Certificate, Sums
from gputv._problem.problem import Problem, State
from gputv._solvers.balancing import BALANCING_GROWTH, rebalanced
from gputv._solvers.base import Solver

_GAMMA = 5  # his choice, where the variation has weight 1 and the data a range of 1


class SplitBregman(Solver):
    name = "split-bregman"
    remembered = ("penalty",)
    check_growth = BALANCING_GROWTH

    def __init__(self, problem: Problem, backend: Backend, control: Control) -> None:
        super().__init__(problem, backend, control)
        self.natural = self.penalty = (_GAMMA * problem.weight).clip(1e-12, 1e3)
        self.started = False
        sites = problem.data.shape[2:]
        self.red: Array = on_device_of(problem.data, True, problem.xp.bool)
        for axis, size in enumerate(sites):
            odd = (np.arange(size) % 2 == 1).reshape(size, *[1] * (len(sites) - 1 - axis))
            self.red = self.red ^ on_device_of(problem.data, odd, problem.xp.bool)

    @classmethod
    def unsupported_reason(cls, problem: Problem) -> str | None:
        return "a grid" if problem.regularizer.on_graph else None

    def adapt_steps(self, state: State, certificate: Certificate, active: Flags) -> None:
        if self.started:
            self.penalty = self._balanced(certificate.sums)
        self.started, self.active = True, active

    def _balanced(self, sums: Sums) -> Host:
        """A larger penalty closes the variation's part of the gap, a smaller the misfit's."""
        return rebalanced(self.penalty, self.natural, 2 * sums.variation_gap, sums.misfit_gap)

    def advance(self, state: State, count: int) -> None:
        problem, xp, regularizer = self.problem, self.problem.xp, self.problem.regularizer
        penalty, radius = problem.for_dual(self.penalty), problem.radius
        shrink = radius / at_least_tiny(radius + penalty * problem.threshold)
        # The diagonal of gamma D'D. It overstates that of a border site, which only damps it.
        inverse_tau = broadcast_items(problem.data, self.penalty * regularizer.norm_squared / 2)
        primal, dual = state.primal, state.dual
        gradient = regularizer.gradient(primal)
        for _ in range(count):
            former = dual
            dual = regularizer.project(shrink * (dual + penalty * gradient), radius)
            target = 2 * dual - former - penalty * gradient  # gamma (b - d)
            for colour in (self.red, ~self.red):
                minus_div = regularizer.adjoint(penalty * gradient + target)
                moved = primal_step(problem, primal, minus_div, inverse_tau)
                primal = xp.where(colour, moved, primal)
                gradient = regularizer.gradient(primal)
        state.primal = xp.where(broadcast_items(primal, self.active), primal, state.primal)
        state.dual = xp.where(broadcast_items(dual, self.active), dual, state.dual)
