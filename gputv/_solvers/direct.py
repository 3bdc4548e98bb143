"""The exact solution for one smoothed axis, in one step: see kernels/taut_string.h."""

from functools import partial

import numpy as np

from gputv._backends.base import Backend
from gputv._backends.reference import taut_string
from gputv._backends.reference.iteration import confine
from gputv._base.arrays import leading
from gputv._base.options import Control
from gputv._problem.problem import Problem, State
from gputv._problem.regularizers.grid import GridVariation
from gputv._solvers.base import Solver
from gputv._solvers.missing_samples import ClosedGaps

# The hulls subtract sums of fidelities, in which a smaller one would be lost.
_LEAST_FIDELITY = 1e-10


def signal_misfit(problem: Problem) -> str | None:
    """What the methods for one axis need and the problem lacks."""
    grid = problem.variation
    if not isinstance(grid, GridVariation) or grid.dims != 1:
        return "one smoothed axis of an array"
    if grid.name not in ("isotropic", "anisotropic", "symmetric") or grid.periodic or grid.padded:
        return 'boundary="neumann" and a tv other than "upwind"'
    pinned = problem.fidelity is not None and bool(problem.xp.any(problem.fidelity < 0))
    if pinned or not problem.noise.quadratic:
        return "Gaussian noise and no pinned values"
    return None


class Direct(Solver):
    name = "direct"
    exact = True

    def __init__(self, problem: Problem, backend: Backend, control: Control) -> None:
        super().__init__(problem, backend, control)
        self.gaps = None if np.all(problem.least_fidelity > 0) else ClosedGaps(problem)
        whole = problem if self.gaps is None else self.gaps.problem
        fused = backend.step("direct", whole)
        self.fused = fused is not None
        self.solve: taut_string.Solve = fused or partial(taut_string.solve_batch, whole)

    @classmethod
    def misfit(cls, problem: Problem) -> str | None:
        if need := signal_misfit(problem):
            return need
        if problem.data.shape[1] > 1 or problem.huber.any():
            return "real data with one channel, and no huber"
        fidelity = problem.fidelity
        if fidelity is not None and problem.xp.any((fidelity > 0) & (fidelity < _LEAST_FIDELITY)):
            return f"each fidelity to be 0 or at least {_LEAST_FIDELITY:g} of its largest"
        return None

    @classmethod
    def preferred(cls, problem: Problem, backend: Backend) -> bool:
        return True

    def advance(self, state: State, count: int) -> None:
        problem, grid = self.problem, self.problem.variation
        assert isinstance(grid, GridVariation)
        # No flow exceeds the length times the data's range. A larger weight only costs digits.
        spread = np.ptp(problem.box[:, 0], axis=1).clip(min=2)
        weight = np.minimum(problem.weight, spread * grid.sites[0])
        flows = state.dual
        if grid.sides == 2:
            flows = self.backend.empty((problem.items, 1, 1, 1, *grid.sites), problem.data)
        self.solve(weight, State(state.primal, flows))
        if self.gaps is not None:
            self.gaps.reopen(State(state.primal, flows))
        if grid.sides == 2:
            state.dual[...] = grid.carry([flows[:, 0, 0, ...]])
        if not weight.all():
            # The mean of equal neighbours may differ from them by a rounding.
            smoothed = leading(problem.data, weight > 0)
            state.primal[...] = problem.xp.where(smoothed, state.primal, problem.data)
        if problem.bounded:
            # Clipping keeps the direction of every step, so the same dual proves it optimal.
            state.primal[...] = confine(problem, state.primal)
