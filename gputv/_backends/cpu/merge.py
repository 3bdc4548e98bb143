"""The step "merge" on the CPU: kernels/cpu/merge.cpp."""

from gputv._backends.cpu import CpuBackend
from gputv._backends.reference.regions import Merge
from gputv._base.arrays import Array
from gputv._base.extension import native
from gputv._problem.problem import Problem
from gputv._problem.regularizers.graph import GraphVariation


def bind(backend: CpuBackend, problem: Problem) -> Merge | None:
    graph, weights = problem.variation, problem.weight.astype(problem.data.dtype)
    if isinstance(graph, GraphVariation) and not graph.compact:
        return None

    def merge(values: Array, dual: Array, mass: Array | None) -> Array:
        means = backend.load(values)
        if isinstance(graph, GraphVariation):
            shares = graph.shares(values)
            native().merge_graph(graph.edges.ends, shares, float(weights[0]), dual, mass, means)
        else:
            native().merge_grid(dual, weights, means, backend.threads)
        return means

    return merge
