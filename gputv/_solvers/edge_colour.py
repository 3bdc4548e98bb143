"""Algorithm 1 of Niyobuhungiro, Setterqvist, Åström and Baravdish (2019), by edge colours.

Their flow g is the dual, their t the weight, and one application of their T is one iteration.
"""

import math

from gputv._backends.base import Backend
from gputv._base.options import Control
from gputv._problem.problem import Problem, State
from gputv._solvers.base import WholeBatchSolver

_EDGES_PER_CALL = 100_000_000  # times sweeps: a few tenths of a second
_SWEEPS_PER_CALL = 32  # few enough that the primal's rounding errors stay small


def portions(problem: Problem, count: int) -> list[int]:
    """`count` iterations, cut into the calls of a kernel.

    Each call clears the rounding errors of the primal by rebuilding it from the dual. Python sees
    Ctrl-C between calls, and on a graph the edges, not the vertices, decide how long one takes.
    """
    most = min(max(_EDGES_PER_CALL // max(math.prod(problem.dual_shape), 1), 1), _SWEEPS_PER_CALL)
    return [min(most, count - done) for done in range(0, count, most)]


class EdgeColour(WholeBatchSolver):
    name = "edge-colour"
    relaxes = True

    def __init__(self, problem: Problem, backend: Backend, control: Control) -> None:
        super().__init__(problem, backend, control)
        self.sweeps = self.steps.sweeps()

    @classmethod
    def unsupported_reason(cls, problem: Problem) -> str | None:
        if not problem.regularizer.is_edgewise:
            return 'a graph or tv="anisotropic"'
        if problem.weight_map is not None:
            return "one weight for all sites"
        if problem.bounded or problem.huber.any() or not problem.has_bound:
            return "Gaussian noise, and no missing data, bounds or huber"
        return None

    def advance_all(self, state: State, count: int) -> None:
        for steps in portions(self.problem, count):
            self.sweeps.sweep(state, self.control.relaxation or 1.0, steps)
