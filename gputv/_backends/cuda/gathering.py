"""Launches in which each vertex gathers its edges: `gather` in kernels/cuda/graph.cu."""

from typing import Any

import numpy as np

from gputv._arrays import beside
from gputv._backends.cuda.kernel import Launch
from gputv._models.problem import Problem
from gputv._models.variations.graph import GraphVariation

THREADS = 256  # GATHER_THREADS in graph.cu
_HUB_DEGREE = 64  # from here on, a vertex gets a block instead of a thread


def blocks(threads: int) -> tuple[int]:
    """The grid that has this many threads."""
    return (-(-threads // THREADS),)


def graph_of(problem: Problem) -> GraphVariation | None:
    """The problem's graph, if the kernels take it."""
    graph = problem.variation
    return graph if isinstance(graph, GraphVariation) and graph.compact else None


def sizes_of(problem: Problem) -> tuple[Any, ...]:
    """The arguments `sites`, `edges` and `channels`."""
    _, channels, sites = problem.data.shape
    return np.int64(sites), np.int64(problem.dual_shape[-1]), np.int64(channels)


def observed(problem: Problem) -> tuple[Any, ...]:
    """The arguments `data`, `fidelity`, `box` and `noise`."""
    box = None if problem.plain else beside(problem.data, np.ascontiguousarray(problem.box))
    return problem.data, problem.fidelity, box, np.int32(0 if problem.plain else problem.noise.code)


class Gathering:
    def __init__(self, problem: Problem, graph: GraphVariation, launch: Launch) -> None:
        edges = graph.edges
        hubs = np.flatnonzero(edges.degrees >= _HUB_DEGREE).astype(np.int32)
        tables = {**edges.incidence._asdict(), "hubs": hubs}
        self.leading = (
            *(graph.indices(name, problem.data, table) for name, table in tables.items()),
            np.int64(len(hubs)),
            np.int64(_HUB_DEGREE),
            *sizes_of(problem),
        )
        self.launch, self.grid = launch, (len(hubs) + blocks(edges.n_vertices)[0],)

    def __call__(self, *arguments: Any) -> None:
        self.launch(self.grid, (THREADS,), (*self.leading, *arguments))
