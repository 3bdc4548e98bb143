"""What a solver provides. The loop owns the loop, the stopping rule and the result."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

from gputv._backends.base import Backend
from gputv._base.arrays import Flags
from gputv._base.options import Control
from gputv._problem.certificate import Certificate, Sums
from gputv._problem.problem import Problem, State


class Solver(ABC):
    name: ClassVar[str]

    relaxes: ClassVar[bool] = False
    """Whether it takes `relaxation`."""

    exact: ClassVar[bool] = False
    """Whether one iteration ends it. That iteration comes before any check."""

    cheap_iteration: ClassVar[bool] = False
    """Whether an iteration of a small problem costs far less than the Python of a check."""

    check_growth: float = math.inf
    """The most by which the count of iterations may be multiplied between two checks."""

    stall_patience: int = 0
    """For how many iterations its own steps may hold the gap above what the dtype allows."""

    def __init__(self, problem: Problem, backend: Backend, control: Control) -> None:
        self.problem, self.backend, self.control = problem, backend, control
        self.steps = backend.bind(problem)

    @classmethod
    def unsupported_reason(cls, problem: Problem) -> str | None:
        """What it needs and the problem lacks, as in "it needs ...", or None if it can solve it."""
        return None

    @classmethod
    def preferred(cls, problem: Problem, backend: Backend) -> bool:
        """Whether "auto" takes it for a problem that it can solve, before those listed later."""
        return False

    def check(self, state: State) -> Sums:
        """The sums of the gap. A solver may first improve the state."""
        return self.steps.gap(state)

    def adapt_steps(self, state: State, certificate: Certificate, active: Flags) -> None:  # noqa: B027
        """Learn of a check, the first of them before any iteration. `active` items must go on."""

    def prepare_check(self, count: int, last_chance: bool) -> None:  # noqa: B027
        """Learn that the next check comes after `count` iterations, and may end the solve.

        At a `last_chance` it may end even if it fails: at `max_iter`, or with a stall.
        """

    @abstractmethod
    def advance(self, state: State, count: int) -> None:
        """Run `count` iterations, leaving a feasible primal and dual."""


class StencilSolver(Solver):
    """A solver that is the shared iteration under some schedule, which `adapt_steps` sets."""

    cheap_iteration = True

    def __init__(self, problem: Problem, backend: Backend, control: Control) -> None:
        super().__init__(problem, backend, control)
        self.iteration = self.steps.iteration()
        self.done = 0

    def advance(self, state: State, count: int) -> None:
        self.iteration.advance(state, self.done, count)
        self.done += count
