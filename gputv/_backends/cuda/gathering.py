"""Launches in which each vertex gathers its edges: `gather` in kernels/cuda/graph.cu."""

from typing import Any

import numpy as np

from gputv._backends.cuda.blocks import THREADS, blocks_for
from gputv._backends.cuda.kernel import Launch
from gputv._problem.problem import Problem
from gputv._problem.regularizers.graph import GraphRegularizer

_HUB_DEGREE = 64  # from here on, a vertex gets a block instead of a thread


def sizes_of(problem: Problem) -> tuple[Any, ...]:
    """The arguments `sites`, `edges` and `channels`."""
    _, channels, sites = problem.data.shape
    return np.int64(sites), np.int64(problem.dual_shape[-1]), np.int64(channels)


class Gathering:
    """Calls a kernel that starts with the members of the struct ``Incidence``."""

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
