"""The step "gap" on the CPU."""

import numpy as np

from gputv._backends.cpu import CpuBackend, graph_gap
from gputv._backends.cpu.grid import compiled_grid
from gputv._backends.reference.iteration import Schedule
from gputv._problem.certificate import Measure, Sums, Window
from gputv._problem.problem import Problem, State


def bind(backend: CpuBackend, problem: Problem) -> Measure | None:
    grid = compiled_grid(backend, problem)
    if grid is None:
        return graph_gap.bind(backend, problem)
    table = Schedule().table(problem).astype(problem.data.dtype)
    sites = problem.data.shape[2:]
    whole = _corners((slice(None),) * len(sites), sites)

    def measure(state: State, window: Window | None = None) -> Sums:
        primal, dual = np.ascontiguousarray(state.primal), np.ascontiguousarray(state.dual)
        sums = np.empty((problem.items, len(Sums._fields)))
        grid.measure(primal, dual, table, *(_corners(window, sites) if window else whole), sums)
        return Sums(*sums.T)

    return measure


def _corners(window: Window, sites: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    """Along the kernel's axes: slabs, rows and width. An image has one row in each slab."""
    ranges = [part.indices(size)[:2] for part, size in zip(window, sites, strict=True)]
    ranges[-1:-1] = [(0, 1)] * (3 - len(sites))
    return tuple(zip(*ranges, strict=True))
