"""The iteration for a graph on a GPU: two launches of kernels/cuda/graph.cu an iteration."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gputv._backends.cuda.arguments import REALS, code_of, observations_of, real_of
from gputv._backends.cuda.blocks import THREADS, blocks_for
from gputv._backends.cuda.cases import graph_cases
from gputv._backends.cuda.gathering import Gathering, sizes_of
from gputv._backends.cuda.kernel import Kernel, Launch, Variant
from gputv._backends.reference.graph_iteration import (
    GraphIteration,
    Preconditioner,
    preconditioner_of,
)
from gputv._backends.reference.iteration import Iteration, Schedule
from gputv._base.arrays import Array, on_device_of
from gputv._problem.problem import Problem, State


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
        self.table = on_device_of(
            self.problem.data, self.preconditioner.table(schedule, self.problem)
        )

    def advance(self, state: State, first: int, count: int) -> None:
        grid = (blocks_for(max(state.dual.shape[-1], 1)),)
        for number in range(first, first + count):
            turn = self.table, np.int64(number)
            self.descend(state.dual, *self.vertices, *turn, state.primal, self.extrapolated)
            self.ascend(grid, (THREADS,), (*self.edges, *turn, self.extrapolated, state.dual))


def bind(problem: Problem, preconditioner: Preconditioner) -> Iteration | None:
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
