"""The step "iteration" on the CPU."""

from typing import Any

from gputv._backends.cpu import CpuBackend
from gputv._backends.cpu.grid import compiled_grid
from gputv._backends.reference.iteration import Iteration, Schedule
from gputv._problem.problem import Problem, State


class CpuIteration:
    def __init__(self, problem: Problem, grid: Any) -> None:
        self.problem, self.grid = problem, grid

    def plan(self, schedule: Schedule) -> None:
        self.table = schedule.table(self.problem).astype(self.problem.data.dtype)
        self.rule = schedule.fixed_point, schedule.alternate

    def advance(self, state: State, first: int, count: int) -> None:
        self.grid.advance(state.primal, state.dual, self.table, *self.rule, first, count)


def bind(backend: CpuBackend, problem: Problem) -> Iteration | None:
    grid = compiled_grid(backend, problem)
    return None if grid is None else CpuIteration(problem, grid)
