"""Edge-colour sweeps on a GPU: a launch of kernels/cuda/edge_colour.cu for each large colour."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np

from gputv._backends.base import Backend
from gputv._backends.cuda.arguments import REALS, real_of
from gputv._backends.cuda.blocks import THREADS, blocks_for
from gputv._backends.cuda.cases import Case, graph_cases, grid_cases
from gputv._backends.cuda.graph import Gathering, sizes_of
from gputv._backends.cuda.kernel import Kernel, Launch, Variant
from gputv._backends.reference.sweeps import (
    ArraySweeps,
    GridSweeps,
    Sweeps,
    colours,
    mobility_of,
    primal_of,
)
from gputv._base.arrays import Array, on_device_of
from gputv._problem.problem import Problem, State


def launches(starts: Array) -> list[tuple[int, int, int]]:
    """The first and the end colour, and the threads, of each launch of a sweep.

    Consecutive colours that each fit one block share a launch, so a hub adds just one.
    """
    sizes = np.diff(starts)
    large = np.flatnonzero(sizes > THREADS)
    cuts = np.unique(np.concat([[0, len(sizes)], large, large + 1])).tolist()
    return [(a, b, int(sizes[a:b].max())) for a, b in pairwise(cuts)]


class CudaGraphSweeps(ArraySweeps):
    """Without `rebuild` the reference rebuilds the primal."""

    def __init__(self, problem: Problem, launch: Launch, rebuild: Launch | None = None) -> None:
        super().__init__(problem)
        graph, data = problem.graph, problem.data
        self.launch, self.launches = launch, launches(graph.edges.starts)
        self.gathering = rebuild and Gathering(problem, graph, rebuild)
        ends = graph.indices("ends", data, graph.edges.ends)
        starts = graph.indices("starts", data, graph.edges.starts)
        self.tables = self.mobility, ends, graph.shares(data), starts

    def rebuild(self, state: State) -> None:
        if self.gathering is None:
            return super().rebuild(state)
        return self.gathering(state.dual, self.problem.data, self.mobility, state.primal)

    def sweep_once(self, state: State, relaxation: float) -> None:
        real = self.problem.data.dtype.type
        model = *sizes_of(self.problem), real(self.problem.weight[0]), real(relaxation)
        for first, end, threads in self.launches:
            arguments = state.primal, state.dual, *self.tables, np.int64(first), np.int64(end)
            self.launch((blocks_for(threads),), (min(threads, THREADS),), (*arguments, *model))


class CudaGridSweeps(GridSweeps):
    def __init__(self, problem: Problem, launch: Launch) -> None:
        super().__init__(problem)
        self.launch, self.radii = launch, on_device_of(problem.data, problem.weight)

    def sweep_once(self, state: State, relaxation: float) -> None:
        items, channels, *sites = state.primal.shape
        real = state.primal.dtype.type
        for axis, first, count in colours(self.grid):
            outer, inner = math.prod(sites[:axis]), math.prod(sites[axis + 1 :])
            sizes = items, len(sites), axis, channels, outer, sites[axis], inner, first, count
            arguments = state.primal, state.dual, self.mobility, self.radii, *map(np.int64, sizes)
            model = real(self.grid.scale[axis]), real(relaxation)
            blocks = blocks_for(items * outer * count * inner)
            self.launch((blocks,), (THREADS,), (*arguments, *model))


def bind_grid(problem: Problem) -> Sweeps | None:
    launch = GRID_COLOUR.load((real_of(problem),))
    return launch and CudaGridSweeps(problem, launch)


def bind_graph(problem: Problem) -> Sweeps | None:
    launch = GRAPH_COLOURS.load(variant := (real_of(problem),))
    return launch and CudaGraphSweeps(problem, launch, REBUILD.load(variant))


def _compare_sweeps(
    kind: Callable[[Problem, Launch], Sweeps], launch: Launch, cases: Iterable[Case]
) -> Iterator[tuple[Array, Array]]:
    for host in cases:
        problem, state, _ = host.uploaded()
        kind(problem, launch).sweep(state, 1.5, 1)
        Backend().bind(host.problem).sweeps().sweep(host.state, 1.5, 1)
        yield from ((state.primal, host.state.primal), (state.dual, host.state.dual))


def _check_graph(launch: Launch, variant: Variant) -> Iterator[tuple[Array, Array]]:
    return _compare_sweeps(CudaGraphSweeps, launch, graph_cases(variant))


def _check_grid(launch: Launch, variant: Variant) -> Iterator[tuple[Array, Array]]:
    return _compare_sweeps(CudaGridSweeps, launch, grid_cases((*variant, "gputv::Anisotropic<3>")))


def _check_rebuild(launch: Launch, variant: Variant) -> Iterator[tuple[Array, Array]]:
    for host in graph_cases(variant):
        problem, state, _ = host.uploaded()
        rebuild = Gathering(problem, problem.graph, launch)
        rebuild(state.dual, problem.data, mobility_of(problem), state.primal)
        yield state.primal, primal_of(host.problem, host.state.dual, mobility_of(host.problem))


GRAPH_COLOURS = Kernel("edge_colour.cu", "gputv::graph_colours", REALS, _check_graph)
GRID_COLOUR = Kernel("edge_colour.cu", "gputv::grid_colour", REALS, _check_grid)
REBUILD = Kernel("graph.cu", "gputv::graph_rebuild", REALS, _check_rebuild)
