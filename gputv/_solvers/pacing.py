"""Cuts iterations into calls of a kernel, between which Python can answer Ctrl-C."""

import math
from time import perf_counter

from gputv._problem.problem import State
from gputv._solvers.base import Solver, StencilSolver

# Elements times iterations: a few tenths of a second for the slowest kernel.
_WORK_PER_CALL = 30_000_000
_SECONDS_PER_CALL = 0.25


class Pacer:
    """A stencil solver's calls then grow by the clock, since a large grid needs several iterations
    in a call to keep its rows in cache. Its answer does not depend on the cuts; others' may.
    """

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.per_call = max(1, _WORK_PER_CALL // math.prod(solver.problem.data.shape))

    def advance(self, state: State, count: int) -> None:
        # Launches, Dask's rounds and the rounds of a solver that sets its checks are cut already.
        if self.solver.backend.device != "cpu" or self.solver.next_check(0):
            return self.solver.advance(state, count)
        while part := min(count, self.per_call):
            start = perf_counter()
            self.solver.advance(state, part)
            if part == self.per_call and isinstance(self.solver, StencilSolver):
                seconds = max(perf_counter() - start, 1e-3)
                self.per_call = max(1, int(part * _SECONDS_PER_CALL / seconds))
            count -= part
        return None
