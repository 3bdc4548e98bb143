"""Hands a graph problem to the extension: kernels/cpu/graph.cpp."""

from typing import Any

from gputv._backends.cpu import CpuBackend
from gputv._base.extension import native
from gputv._problem.problem import Problem
from gputv._problem.regularizers.graph import GraphVariation


def compiled_graph(backend: CpuBackend, problem: Problem) -> Any:
    """The extension's view of the problem, or None if it has no kernel for it."""
    graph, dtype = problem.variation, problem.data.dtype
    if not isinstance(graph, GraphVariation) or not graph.compact:
        return None
    return getattr(native(), f"Graph_{dtype.name}")(
        ends=graph.edges.ends,
        starts=graph.edges.starts,
        shares=graph.shares(problem.data),
        data=problem.data,
        fidelity=problem.fidelity,
        box=None if problem.plain else problem.box.astype(dtype, order="C"),
        noise=0 if problem.plain else problem.noise.code,
        threads=backend.threads,
    )
