"""The step "gap" on the CPU."""

import numpy as np

from gputv._backends.cpu import CpuBackend, graph_gap
from gputv._backends.cpu.grid import compiled_grid
from gputv._models.certificate import Measure, Sums, Window
from gputv._models.iteration import Schedule
from gputv._models.problem import Problem, State


def bind(backend: CpuBackend, problem: Problem) -> Measure | None:
    grid = compiled_grid(backend, problem)
    if grid is None:
        return graph_gap.bind(backend, problem)
    table = Schedule().table(problem).astype(problem.data.dtype)
    sites = problem.data.shape[2:]

    def measure(state: State, window: Window | None = None) -> Sums:
        parts = window or [slice(None)] * len(sites)
        ranges = [part.indices(size)[:2] for part, size in zip(parts, sites, strict=True)]
        # The kernel's axes are slabs, rows and width; an image has one row in each slab.
        ranges[-1:-1] = [(0, 1)] * (3 - len(sites))
        primal, dual = np.ascontiguousarray(state.primal), np.ascontiguousarray(state.dual)
        sums = np.empty((problem.items, len(Sums._fields)))
        grid.measure(primal, dual, table, *zip(*ranges, strict=True), sums)
        return Sums(*sums.T)

    return measure
