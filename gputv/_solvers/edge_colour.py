"""Algorithm 1 of Niyobuhungiro, Setterqvist, Åström and Baravdish (2019), by edge colours.

Their flow g is the dual, their t the weight, and one application of their T is one iteration.
"""

import math

from gputv._backends.base import Backend
from gputv._backends.reference.sweeps import Sweeps, array_sweeps
from gputv._base.options import Control
from gputv._problem.problem import Problem, State
from gputv._problem.regularizers.anisotropic import Anisotropic
from gputv._problem.regularizers.graph import GraphVariation
from gputv._problem.regularizers.isotropic import Isotropic
from gputv._solvers.whole_batch import WholeBatchSolver


def portions(problem: Problem, count: int) -> list[int]:
    """`count` iterations, cut into the calls of a kernel.

    Each call clears the rounding errors of the primal by rebuilding it from the dual. Python sees
    Ctrl-C between calls, and on a graph the edges, not the vertices, decide how long one takes.
    """
    most = min(max(100_000_000 // max(math.prod(problem.dual_shape), 1), 1), 32)
    return [min(most, count - done) for done in range(0, count, most)]


class EdgeColour(WholeBatchSolver):
    name = "edge-colour"
    relaxes = True

    def __init__(self, problem: Problem, backend: Backend, control: Control) -> None:
        super().__init__(problem, backend, control)
        fused = backend.step("sweeps", problem)
        self.fused = fused is not None
        self.sweeps: Sweeps = fused or array_sweeps(problem)

    @classmethod
    def misfit(cls, problem: Problem) -> str | None:
        variation = problem.variation
        signal = isinstance(variation, Isotropic) and variation.dims == 1
        if not (signal or isinstance(variation, Anisotropic | GraphVariation)):
            return 'a graph or tv="anisotropic"'
        if problem.bounded or problem.huber.any() or not problem.has_bound:
            return "Gaussian noise, and no missing data, bounds or huber"
        return None

    def advance_all(self, state: State, count: int) -> None:
        for steps in portions(self.problem, count):
            self.sweeps.sweep(state, self.control.relaxation or 1.0, steps)
