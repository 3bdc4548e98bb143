"""The step "graph_iteration" on a GPU: two launches of kernels/cuda/graph.cu an iteration."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from gputv._backends.cuda import CudaBackend
from gputv._backends.cuda.arguments import REALS, noise_of, observations_of, real_of
from gputv._backends.cuda.blocks import THREADS, blocks_for
from gputv._backends.cuda.cases import graph_trials
from gputv._backends.cuda.gathering import Gathering, graph_of, sizes_of
from gputv._backends.cuda.kernel import Kernel, Launch, Variant
from gputv._backends.reference.graph_iteration import GraphIteration, Scaling, scaling_of
from gputv._backends.reference.iteration import Iteration, Schedule
from gputv._base.arrays import Array, beside
from gputv._problem.problem import Problem, State


class CudaGraphIteration:
    def __init__(self, descend: Launch, ascend: Launch, problem: Problem, scaling: Scaling) -> None:
        graph, data = graph_of(problem), problem.data
        assert graph is not None
        self.problem, self.scaling = problem, scaling
        self.descend, self.ascend = Gathering(problem, graph, descend), ascend
        self.vertices = *observations_of(problem), noise_of(problem), scaling.load
        ends = graph.indices("ends", data, graph.edges.ends)
        self.edges = ends, *sizes_of(problem), graph.shares(data), scaling.paces
        self.ahead = problem.xp.empty_like(data)  # the extrapolated primal

    def plan(self, schedule: Schedule) -> None:
        self.table = beside(self.problem.data, self.scaling.table(schedule, self.problem))

    def advance(self, state: State, first: int, count: int) -> None:
        grid = (blocks_for(max(state.dual.shape[-1], 1)),)
        for number in range(first, first + count):
            turn = self.table, np.int64(number)
            self.descend(state.dual, *self.vertices, *turn, state.primal, self.ahead)
            self.ascend(grid, (THREADS,), (*self.edges, *turn, self.ahead, state.dual))


def bind(backend: CudaBackend, problem: Problem) -> Callable[[Problem, Scaling], Iteration] | None:
    variant = (real_of(problem),)
    if graph_of(problem) is None or (ascend := ASCEND.load(variant)) is None:
        return None
    descend = DESCEND.load(variant)
    return None if descend is None else partial(CudaGraphIteration, descend, ascend)


def _check_descend(launch: Launch, variant: Variant) -> Iterator[tuple[Array, Array]]:
    """The first primal does not depend on the dual step."""
    for kernel, twin in _first_iterations(launch, lambda *_: None, variant):
        yield kernel.primal, twin.primal


def _check_ascend(launch: Launch, variant: Variant) -> Iterator[tuple[Array, Array]]:
    for kernel, twin in _first_iterations(DESCEND.require(variant), launch, variant):
        yield kernel.dual, twin.dual


def _first_iterations(
    descend: Launch, ascend: Launch, variant: Variant
) -> Iterator[tuple[State, State]]:
    for host in graph_trials(variant):
        device = host.uploaded()
        for make, (problem, state, schedule) in (
            (partial(CudaGraphIteration, descend, ascend), device),
            (GraphIteration, host),
        ):
            iteration = make(problem, scaling_of(problem))
            iteration.plan(schedule)
            iteration.advance(state, 1, 1)
        yield device.state, host.state


DESCEND = Kernel("graph.cu", "gputv::graph_descend", REALS, _check_descend)
ASCEND = Kernel("graph.cu", "gputv::graph_ascend", REALS, _check_ascend)
