"""The methods that step on the dual alone, taking the primal as f - D'p."""

from typing import ClassVar

from gputv._backends.reference.iteration import Schedule
from gputv._base.arrays import Flags
from gputv._problem.certificate import Certificate
from gputv._problem.problem import Problem, State
from gputv._solvers.base import StencilSolver

_STEP_TIMES_LIPSCHITZ = 1.98  # anything below 2 converges, and longer is faster


class DualSolver(StencilSolver):
    """The dual objective's gradient has the Lipschitz constant |D|^2 / (the least fidelity)."""

    fixed_point: ClassVar[bool] = False
    takes_turns: ClassVar[bool] = False

    @classmethod
    def unsupported_reason(cls, problem: Problem) -> str | None:
        return None if problem.has_bound else "Gaussian noise and no missing data"

    @property
    def alternate(self) -> bool:
        """Whether an iteration moves the two halves of the dual in turn."""
        return self.takes_turns and self.problem.regularizer.name == "symmetric"

    def adapt_steps(self, state: State, certificate: Certificate, active: Flags) -> None:
        norm = self.problem.regularizer.norm_squared / (2 if self.alternate else 1)
        step = _STEP_TIMES_LIPSCHITZ * self.problem.convexity / norm
        rule = {"fixed_point": self.fixed_point, "alternate": self.alternate}
        self.iteration.set_schedule(Schedule(sigma=step, active=active, **rule))

    def advance(self, state: State, count: int) -> None:
        super().advance(state, 2 * count if self.alternate else count)


class ProjectedGradient(DualSolver):
    """Projected gradient on the dual:  p <- projection of p + step * D u.

    (3.15) of Chambolle, Levine and Lucier; for symmetric TV, Algorithm 4.12 of Matamba Messi.
    """

    name = "projected-gradient"


class FixedPoint(DualSolver):
    """Chambolle's fixed point:  p <- (p + step * D u) / (1 + step * |D u| / weight).

    (2.10) of Chambolle, Levine and Lucier. For symmetric TV the forward and the backward dual take
    turns, with a new u in between: Algorithm 4.17 of Matamba Messi.
    """

    name = "fixed-point"
    fixed_point = True
    takes_turns = True


class Alternating(DualSolver):
    """Projected gradient on the forward and the backward dual of symmetric TV in turn.

    Algorithm 4.15 of Matamba Messi, who states it without a proof: the certificate is the proof
    here.
    """

    name = "alternating"
    takes_turns = True

    @classmethod
    def unsupported_reason(cls, problem: Problem) -> str | None:
        symmetric = problem.regularizer.name == "symmetric"
        return super().unsupported_reason(problem) if symmetric else 'tv="symmetric"'
