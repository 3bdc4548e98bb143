"""The methods that step on the dual alone, taking the primal as f - D'p."""

from typing import ClassVar

from gputv._backends.base import Backend
from gputv._backends.reference.iteration import Schedule
from gputv._base.arrays import Flags, Host
from gputv._base.options import Control
from gputv._problem.certificate import Certificate
from gputv._problem.problem import Problem, State
from gputv._solvers.base import StencilSolver

_STEP_TIMES_LIPSCHITZ = 1.98  # anything below 2 converges, and longer is faster


def _step_unit(problem: Problem) -> Host:
    """The caller's step that a step of 1 stands for: a fidelity times a spacing squared."""
    return problem.scaling.weight_scale / problem.scaling.scale / problem.regularizer.unit**2


class DualSolver(StencilSolver):
    """The dual objective's gradient has the Lipschitz constant |D|^2 / (the least fidelity)."""

    takes_step = True
    fixed_point: ClassVar[bool] = False
    takes_turns: ClassVar[bool] = False

    def __init__(self, problem: Problem, backend: Backend, control: Control) -> None:
        super().__init__(problem, backend, control)
        if control.step:
            # Under Dirichlet or a fidelity map the shared iteration keeps u within the data's
            # range. That is faster, but is not what the papers do.
            self.iteration = backend.bind(problem.unboxed()).iteration()

    @classmethod
    def unsupported_reason(cls, problem: Problem) -> str | None:
        return None if problem.has_bound else "Gaussian noise and no missing data"

    @classmethod
    def alternates(cls, problem: Problem) -> bool:
        """Whether an iteration moves the two halves of the dual in turn."""
        return cls.takes_turns and problem.regularizer.name == "symmetric"

    @classmethod
    def longest_step(cls, problem: Problem) -> float:
        return float((cls._step(problem, 2.0) * _step_unit(problem)).min())

    @classmethod
    def _step(cls, problem: Problem, times_lipschitz: float) -> Host:
        norm = problem.regularizer.norm_squared / (2 if cls.alternates(problem) else 1)
        return times_lipschitz * problem.convexity / norm

    def adapt_steps(self, state: State, certificate: Certificate, active: Flags) -> None:
        problem, given = self.problem, self.control.step
        step = given / _step_unit(problem) if given else self._step(problem, _STEP_TIMES_LIPSCHITZ)
        rule = {"fixed_point": self.fixed_point, "alternate": self.alternates(problem)}
        self.iteration.set_schedule(Schedule(sigma=step, active=active, **rule))

    def advance(self, state: State, count: int) -> None:
        super().advance(state, 2 * count if self.alternates(self.problem) else count)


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
