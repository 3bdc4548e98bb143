"""The step "sweeps" on a GPU: a launch of kernels/cuda/edge_colour.cu for each large colour."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from gputv._backends.cuda import CudaBackend
from gputv._backends.cuda.arguments import REALS, real_of
from gputv._backends.cuda.blocks import THREADS, blocks_for
from gputv._backends.cuda.cases import Trial, graph_trials, grid_trials
from gputv._backends.cuda.gathering import Gathering, graph_of, sizes_of
from gputv._backends.cuda.kernel import Kernel, Launch, Variant
from gputv._backends.reference.sweeps import ArraySweeps, Sweeps, array_sweeps
from gputv._backends.reference.sweeps.base import mobility_of, primal_of
from gputv._backends.reference.sweeps.grid import GridSweeps, colours
from gputv._base.arrays import Array, beside
from gputv._problem.problem import Problem, State
from gputv._problem.regularizers.grid import GridVariation


def launches(starts: Array) -> list[tuple[int, int, int]]:
    """The first and the end colour, and the threads, of each launch of a sweep.

    Consecutive colours that each fit one block share a launch, so a hub adds just one.
    """
    sizes = np.diff(starts)
    large = np.flatnonzero(sizes > THREADS)
    cuts = np.unique(np.concat([[0, len(sizes)], large, large + 1])).tolist()
    return [(a, b, int(sizes[a:b].max())) for a, b in pairwise(cuts)]


class CudaGraphSweeps(ArraySweeps):
    """Without `rebuild` the twin rebuilds the primal."""

    def __init__(self, problem: Problem, launch: Launch, rebuild: Launch | None = None) -> None:
        super().__init__(problem)
        graph, data = graph_of(problem), problem.data
        assert graph is not None
        self.launch, self.launches = launch, launches(graph.edges.starts)
        self.gathering = rebuild and Gathering(problem, graph, rebuild)
        ends = graph.indices("ends", data, graph.edges.ends)
        starts = graph.indices("starts", data, graph.edges.starts)
        self.tables = self.mobility, ends, graph.shares(data), starts

    def rebuild(self, state: State) -> None:
        if self.gathering is None:
            return super().rebuild(state)
        return self.gathering(state.dual, self.problem.data, self.mobility, state.primal)

    def level_colours(self, state: State, relaxation: float) -> None:
        real = self.problem.data.dtype.type
        model = *sizes_of(self.problem), real(self.problem.weight[0]), real(relaxation)
        for first, end, threads in self.launches:
            arguments = state.primal, state.dual, *self.tables, np.int64(first), np.int64(end)
            self.launch((blocks_for(threads),), (min(threads, THREADS),), (*arguments, *model))


class CudaGridSweeps(GridSweeps):
    def __init__(self, problem: Problem, launch: Launch) -> None:
        super().__init__(problem)
        self.launch, self.radii = launch, beside(problem.data, problem.weight)

    def level_colours(self, state: State, relaxation: float) -> None:
        items, channels, *sites = state.primal.shape
        real = state.primal.dtype.type
        for axis, first, count in colours(self.grid):
            outer, inner = math.prod(sites[:axis]), math.prod(sites[axis + 1 :])
            sizes = items, len(sites), axis, channels, outer, sites[axis], inner, first, count
            arguments = state.primal, state.dual, self.mobility, self.radii, *map(np.int64, sizes)
            model = real(self.grid.scale[axis]), real(relaxation)
            blocks = blocks_for(items * outer * count * inner)
            self.launch((blocks,), (THREADS,), (*arguments, *model))


def bind(backend: CudaBackend, problem: Problem) -> Sweeps | None:
    variant = (real_of(problem),)
    if isinstance(problem.variation, GridVariation):
        launch = GRID_COLOUR.load(variant)
        return None if launch is None else CudaGridSweeps(problem, launch)
    if graph_of(problem) is None or (launch := GRAPH_COLOURS.load(variant)) is None:
        return None
    return CudaGraphSweeps(problem, launch, REBUILD.load(variant))


def _compare_sweeps(
    kind: Callable[[Problem, Launch], Sweeps], launch: Launch, cases: Iterable[Trial]
) -> Iterator[tuple[Array, Array]]:
    for host in cases:
        problem, state, _ = host.uploaded()
        kind(problem, launch).sweep(state, 1.5, 1)
        array_sweeps(host.problem).sweep(host.state, 1.5, 1)
        yield from ((state.primal, host.state.primal), (state.dual, host.state.dual))


def _check_graph(launch: Launch, variant: Variant) -> Iterator[tuple[Array, Array]]:
    return _compare_sweeps(CudaGraphSweeps, launch, graph_trials(variant))


def _check_grid(launch: Launch, variant: Variant) -> Iterator[tuple[Array, Array]]:
    return _compare_sweeps(CudaGridSweeps, launch, grid_trials((*variant, "gputv::Anisotropic<3>")))


def _check_rebuild(launch: Launch, variant: Variant) -> Iterator[tuple[Array, Array]]:
    for host in graph_trials(variant):
        problem, state, _ = host.uploaded()
        graph: Any = problem.variation
        rebuild = Gathering(problem, graph, launch)
        rebuild(state.dual, problem.data, mobility_of(problem), state.primal)
        yield state.primal, primal_of(host.problem, host.state.dual, mobility_of(host.problem))


GRAPH_COLOURS = Kernel("edge_colour.cu", "gputv::graph_colours", REALS, _check_graph)
GRID_COLOUR = Kernel("edge_colour.cu", "gputv::grid_colour", REALS, _check_grid)
REBUILD = Kernel("graph.cu", "gputv::graph_rebuild", REALS, _check_rebuild)
