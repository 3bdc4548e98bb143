"""The step "gap" for a graph on the CPU."""

import numpy as np

from gputv._backends.cpu import CpuBackend
from gputv._backends.cpu.graph import compiled_graph
from gputv._backends.reference.iteration import Schedule
from gputv._problem.certificate import Measure, Sums, Window
from gputv._problem.problem import Problem, State


def bind(backend: CpuBackend, problem: Problem) -> Measure | None:
    graph = compiled_graph(backend, problem)
    if graph is None:
        return None
    table = Schedule().table(problem).astype(problem.data.dtype)

    def measure(state: State, window: Window | None = None) -> Sums:
        return Sums(*np.array(graph.measure(state.primal, state.dual, table))[:, None])

    return measure
