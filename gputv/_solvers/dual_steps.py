"""What the methods share that step on the dual alone, taking the primal as f - D'p."""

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

    @classmethod
    def unsupported_reason(cls, problem: Problem) -> str | None:
        return None if problem.has_bound else "Gaussian noise and no missing data"

    @property
    def alternate(self) -> bool:
        """Whether an iteration moves the two halves of the dual in turn."""
        return False

    def adapt_steps(self, state: State, certificate: Certificate, active: Flags) -> None:
        norm = self.problem.regularizer.norm_squared / (2 if self.alternate else 1)
        step = _STEP_TIMES_LIPSCHITZ * self.problem.convexity / norm
        self.iteration.set_schedule(
            Schedule(
                sigma=step, active=active, fixed_point=self.fixed_point, alternate=self.alternate
            )
        )

    def advance(self, state: State, count: int) -> None:
        super().advance(state, 2 * count if self.alternate else count)
