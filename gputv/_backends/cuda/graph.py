"""The iteration and the gap for a graph on a GPU: kernels/cuda/graph.cu."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from gputv._backends.cuda.arguments import REALS, code_of, observations_of, real_of
from gputv._backends.cuda.blocks import THREADS, blocks_for
from gputv._backends.cuda.cases import graph_cases
from gputv._backends.cuda.kernel import Kernel, Launch, Variant
from gputv._backends.cuda.totals import TOTALS, Reduction
from gputv._backends.reference.graph_iteration import (
    GraphIteration,
    Preconditioner,
    preconditioner_of,
)
from gputv._backends.reference.iteration import Iteration, Schedule
from gputv._base.arrays import Array, on_device_of
from gputv._problem import certificate
from gputv._problem.certificate import Sums
from gputv._problem.problem import Problem, State
from gputv._problem.regularizers.graph import GraphRegularizer

_HUB_DEGREE = 64  # from here on, a vertex gets a block instead of a thread


def sizes_of(problem: Problem) -> tuple[Any, ...]:
    """The arguments `sites`, `edges` and `channels`."""
    _, channels, sites = problem.data.shape
    return np.int64(sites), np.int64(problem.dual_shape[-1]), np.int64(channels)


class Gathering:
    """Calls a kernel in which each vertex gathers its edges. It starts with an ``Incidence``."""

    def __init__(self, problem: Problem, graph: GraphRegularizer, launch: Launch) -> None:
        edges = graph.edges
        hubs = np.flatnonzero(edges.degrees >= _HUB_DEGREE).astype(np.int32)
        tables = {**edges.incidence._asdict(), "hubs": hubs}
        self.leading = (
            *(graph.indices(name, problem.data, table) for name, table in tables.items()),
            np.int64(len(hubs)),
            np.int64(_HUB_DEGREE),
            *sizes_of(problem),
        )
        self.launch, self.grid = launch, (len(hubs) + blocks_for(edges.n_vertices),)

    def __call__(self, *arguments: Any) -> None:
        self.launch(self.grid, (THREADS,), (*self.leading, *arguments))


class CudaGraphIteration:
    def __init__(
        self, descend: Launch, ascend: Launch, problem: Problem, preconditioner: Preconditioner
    ) -> None:
        graph, data = problem.graph, problem.data
        self.problem, self.preconditioner = problem, preconditioner
        self.descend, self.ascend = Gathering(problem, graph, descend), ascend
        self.vertices = *observations_of(problem), code_of(problem), preconditioner.vertex_factors
        ends = graph.indices("ends", data, graph.edges.ends)
        self.edges = ends, *sizes_of(problem), graph.shares(data), preconditioner.edge_factors
        self.extrapolated = problem.xp.empty_like(data)  # the extrapolated primal

    def set_schedule(self, schedule: Schedule) -> None:
        table = self.preconditioner.table(schedule, self.problem)
        self.table = on_device_of(self.problem.data, table)

    def advance(self, state: State, first: int, count: int) -> None:
        grid = (blocks_for(max(state.dual.shape[-1], 1)),)
        for number in range(first, first + count):
            turn = self.table, np.int64(number)
            self.descend(state.dual, *self.vertices, *turn, state.primal, self.extrapolated)
            self.ascend(grid, (THREADS,), (*self.edges, *turn, self.extrapolated, state.dual))


def bind_iteration(problem: Problem, preconditioner: Preconditioner) -> Iteration | None:
    ascend = ASCEND.load(variant := (real_of(problem),))
    descend = ascend and DESCEND.load(variant)
    return descend and ascend and CudaGraphIteration(descend, ascend, problem, preconditioner)


def _check_descend(launch: Launch, variant: Variant) -> Iterator[tuple[Array, Array]]:
    """The first primal does not depend on the dual step."""
    for kernel, reference in _first_iterations(launch, lambda *_: None, variant):
        yield kernel.primal, reference.primal


def _check_ascend(launch: Launch, variant: Variant) -> Iterator[tuple[Array, Array]]:
    for kernel, reference in _first_iterations(DESCEND.require(variant), launch, variant):
        yield kernel.dual, reference.dual


def _first_iterations(
    descend: Launch, ascend: Launch, variant: Variant
) -> Iterator[tuple[State, State]]:
    for host in graph_cases(variant):
        device = host.uploaded()
        for make, (problem, state, schedule) in (
            (partial(CudaGraphIteration, descend, ascend), device),
            (GraphIteration, host),
        ):
            iteration = make(problem, preconditioner_of(problem))
            iteration.set_schedule(schedule)
            iteration.advance(state, 1, 1)
        yield device.state, host.state


DESCEND = Kernel("graph.cu", "gputv::graph_descend", REALS, _check_descend)
ASCEND = Kernel("graph.cu", "gputv::graph_ascend", REALS, _check_ascend)


class GraphGap:
    def __init__(self, problem: Problem, launch: Launch, add: Launch) -> None:
        graph, data, real = problem.graph, problem.data, problem.data.dtype.type
        self.gathering = Gathering(problem, graph, launch)
        self.reduction = Reduction(1, self.gathering.grid[0], add)
        self.model = (
            *observations_of(problem),
            code_of(problem),
            graph.indices("ends", data, graph.edges.ends),
            graph.shares(data),
            real(problem.weight[0]),
            real(problem.huber[0]),
        )

    def __call__(self, state: State) -> Sums:
        self.gathering(state.dual, *self.model, state.primal, self.reduction.partial)
        return Sums(*self.reduction.finish().T)


def bind_gap(problem: Problem) -> GraphGap | None:
    if (add := TOTALS.load(())) is None:
        return None
    launch = MEASURE.load((real_of(problem),))
    return None if launch is None else GraphGap(problem, launch, add)


def _check_gap(launch: Launch, variant: Variant) -> Iterator[tuple[Array, Array]]:
    add = TOTALS.require(())
    for host in graph_cases(variant):
        problem, state, _ = host.uploaded()
        sums = GraphGap(problem, launch, add)(state)
        yield from zip(sums, certificate.gap_sums(host.problem, host.state), strict=True)


MEASURE = Kernel("graph.cu", "gputv::graph_measure", REALS, _check_gap, sums_in_float64=True)
