"""Split Bregman with red-black Gauss-Seidel: Algorithms 5 and 7 of Getreuer.

His gamma is the penalty over the weight. Given as `step`, it stays fixed and all is as printed: the
start is u = 0, and Laplace and Poisson noise take the second split of Algorithm 7. Otherwise the
start is the data, the checks balance gamma, and the sweep itself takes any misfit.
The iteration is in gputv/_backends/reference/split_bregman.py.
"""

import math

from gputv._backends.base import Backend
from gputv._backends.reference.iteration import Schedule
from gputv._base.arrays import Array, Flags, broadcast_items
from gputv._base.options import Control
from gputv._problem.certificate import Certificate
from gputv._problem.problem import Problem, State
from gputv._solvers.balancing import BALANCING_GROWTH, rebalanced
from gputv._solvers.base import WholeBatchSolver

_GAMMA = 5  # his choice, where the variation has weight 1 and the data a range of 1
_SECOND_GAMMA = 8 / 5  # times the first, as his defaults have it


class SplitBregman(WholeBatchSolver):
    name = "split-bregman"
    takes_step = True
    remembered = ("balanced",)
    free: Array  # under `step`: u, which nothing confines

    def __init__(self, problem: Problem, backend: Backend, control: Control) -> None:
        super().__init__(problem, backend, control)
        self.natural = self.balanced = (_GAMMA * problem.mean_weight).clip(1e-12, 1e3)
        self.check_growth = math.inf if control.step else BALANCING_GROWTH
        self.started, self.split = False, None
        if control.step and not problem.data_term.quadratic:
            self.split = State(*(backend.empty(problem.data.shape, problem.data) for _ in "zb"))
        # On their way from 0 the printed iterates are outside the data's range.
        steps = backend.bind(problem.unboxed()) if control.step else self.steps
        self.iteration = steps.split_bregman(self.split)
        self.steps.fused = steps.fused

    @classmethod
    def unsupported_reason(cls, problem: Problem) -> str | None:
        return "a grid" if problem.regularizer.on_graph else None

    def adapt_steps(self, state: State, certificate: Certificate, active: Flags) -> None:
        problem, sums, gamma = self.problem, certificate.sums, self.control.step
        self.active = active & (problem.weight > 0)
        if gamma and not self.started:
            self._start(state, cold=self.active & (sums.dual == 0))
        if gamma:
            penalty = problem.mean_weight * gamma * problem.regularizer.unit * problem.scaling.scale
            self.balanced = penalty.clip(1e-12, 1e12)
        elif self.started:
            # A larger penalty closes the variation's part of the gap, a smaller the misfit's.
            parts = 2 * sums.variation_gap, sums.misfit_gap
            self.balanced = rebalanced(self.balanced, self.natural, *parts)
        self.started, second = True, _SECOND_GAMMA * self.balanced
        schedule = Schedule(second, max_inverse_tau=second, sigma=self.balanced, active=self.active)
        self.iteration.set_schedule(schedule)

    def _start(self, state: State, cold: Flags) -> None:
        """Cold items start from 0. The second split starts as it would rest at this u and p."""
        problem, primal = self.problem, state.primal
        zero = -broadcast_items(primal, problem.scaling.shift)
        self.free = self.backend.load(problem.xp.where(broadcast_items(primal, cold), zero, primal))
        if self.split is not None:
            self.split.primal[...] = self.free
            self.split.dual[...] = -problem.regularizer.adjoint(state.dual)

    def advance_all(self, state: State, count: int) -> None:
        if not self.control.step:
            return self.iteration.advance(state, 0, count)
        # The certificate needs a primal in the box, so the state holds u only as it is returned.
        problem, free = self.problem, State(self.free, state.dual)
        self.iteration.advance(free, 0, count)
        self.free = answer = free.primal
        state.dual = free.dual
        if self.split and problem.data_term.non_negative:  # z, unlike u, has a finite misfit
            answer = problem.xp.where(answer > 0, answer, self.split.primal)
        state.primal[...] = problem.confine(answer)
        return None
