"""The step "gap" on the CPU."""

import numpy as np

from gputv._backends.cpu import CpuBackend
from gputv._backends.cpu.grid import compiled_grid
from gputv._models.certificate import Measure, Sums
from gputv._models.iteration import Schedule
from gputv._models.problem import Problem, State


def bind(backend: CpuBackend, problem: Problem) -> Measure | None:
    grid = compiled_grid(backend, problem)
    if grid is None:
        return None
    table = Schedule().table(problem).astype(problem.data.dtype)

    def measure(state: State) -> Sums:
        sums = np.empty((problem.items, len(Sums._fields)))
        grid.measure(
            np.ascontiguousarray(state.primal), np.ascontiguousarray(state.dual), table, sums
        )
        return Sums(*sums.T)

    return measure
