"""The step "graph_iteration" on the CPU."""

from collections.abc import Callable
from functools import partial
from typing import Any

from gputv._backends.cpu import CpuBackend
from gputv._backends.cpu.graph import compiled_graph
from gputv._backends.reference.graph_iteration import Scaling
from gputv._backends.reference.iteration import Iteration, Schedule
from gputv._problem.problem import Problem, State


class CpuGraphIteration:
    def __init__(self, graph: Any, problem: Problem, scaling: Scaling) -> None:
        self.graph, self.problem, self.scaling = graph, problem, scaling

    def plan(self, schedule: Schedule) -> None:
        self.table = self.scaling.table(schedule, self.problem).astype(self.problem.data.dtype)

    def advance(self, state: State, first: int, count: int) -> None:
        load, paces, _ = self.scaling
        self.graph.iterate(state.primal, state.dual, load, paces, self.table, first, count)


def bind(backend: CpuBackend, problem: Problem) -> Callable[[Problem, Scaling], Iteration] | None:
    graph = compiled_graph(backend, problem)
    return None if graph is None else partial(CpuGraphIteration, graph)
