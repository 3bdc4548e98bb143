"""The step "sweeps" on the CPU: kernels/cpu/graph.cpp and kernels/cpu/colours/."""

from collections.abc import Sequence
from typing import Any

from gputv._backends.cpu import CpuBackend
from gputv._backends.cpu.graph import compiled_graph
from gputv._backends.reference.sweeps.base import Sweeps, mobility_of
from gputv._base.arrays import Array
from gputv._base.extension import native
from gputv._problem.problem import Problem, State
from gputv._problem.regularizers.grid import GridVariation


class TwoDuals:
    """The dual of the sweep before. A kernel overwrites it with the next, so they trade places."""

    def __init__(self, backend: CpuBackend, problem: Problem) -> None:
        self.backend, self.problem = backend, problem
        self._previous: Array | None = None

    def previous(self, state: State) -> Array:
        if self._previous is None:
            self._previous = self.backend.load(state.dual)
        return self._previous

    def trade(self, state: State, sweeps: int) -> None:
        if sweeps % 2:
            state.dual, self._previous = self._previous, state.dual


class CpuGraphSweeps(TwoDuals):
    def __init__(self, backend: CpuBackend, problem: Problem, graph: Any) -> None:
        super().__init__(backend, problem)
        self.graph = graph
        self.model = mobility_of(problem), float(problem.weight[0])

    def sweep(self, state: State, relaxation: float, count: int) -> None:
        self.graph.sweep(state.primal, state.dual, None, *self.model, relaxation, [0.0] * count)

    def accelerate(self, state: State, momenta: Sequence[float]) -> None:
        self.graph.sweep(state.primal, state.dual, self.previous(state), *self.model, 1.0, momenta)
        self.trade(state, len(momenta))


class CpuGridSweeps(TwoDuals):
    def __init__(self, backend: CpuBackend, problem: Problem, grid: GridVariation) -> None:
        super().__init__(backend, problem)
        self.grid, self.instructions = grid, native().instruction_sets()[0]

    def sweep(self, state: State, relaxation: float, count: int) -> None:
        self._run(state, relaxation, [0.0] * count)

    def accelerate(self, state: State, momenta: Sequence[float]) -> None:
        self._run(state, 1.0, momenta)

    def _run(self, state: State, relaxation: float, momenta: Sequence[float]) -> None:
        native().sweep_grid(
            data=self.problem.data,
            weights=self.problem.weight.astype(self.problem.data.dtype),
            primal=state.primal,
            dual=state.dual,
            previous=self.previous(state),
            scales=self.grid.scale,
            relaxation=relaxation,
            momenta=momenta,
            threads=self.backend.threads,
            instructions=self.instructions,
        )
        self.trade(state, len(momenta))


def bind(backend: CpuBackend, problem: Problem) -> Sweeps | None:
    if isinstance(grid := problem.variation, GridVariation):
        simple = problem.plain and problem.data.shape[1] == 1 and not grid.periodic
        return CpuGridSweeps(backend, problem, grid) if simple else None
    graph = compiled_graph(backend, problem)
    return None if graph is None else CpuGraphSweeps(backend, problem, graph)
