"""The gap's sums for a graph on a GPU: `graph_measure` in kernels/cuda/graph.cu."""

from collections.abc import Iterator

from gputv._backends.cuda.arguments import REALS, code_of, observations_of, real_of
from gputv._backends.cuda.cases import graph_cases
from gputv._backends.cuda.gathering import Gathering
from gputv._backends.cuda.kernel import Kernel, Launch, Variant
from gputv._backends.cuda.totals import TOTALS, Reduction
from gputv._base.arrays import Array
from gputv._problem import certificate
from gputv._problem.certificate import Sums
from gputv._problem.problem import Problem, State
from gputv._problem.regularizers.graph import GraphRegularizer


class GraphGap:
    def __init__(
        self, problem: Problem, graph: GraphRegularizer, launch: Launch, add: Launch
    ) -> None:
        data, real = problem.data, problem.data.dtype.type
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


def bind(problem: Problem) -> GraphGap | None:
    if (add := TOTALS.load(())) is None:
        return None
    launch = MEASURE.load((real_of(problem),))
    return None if launch is None else GraphGap(problem, problem.graph, launch, add)


def _check(launch: Launch, variant: Variant) -> Iterator[tuple[Array, Array]]:
    add = TOTALS.require(())
    for host in graph_cases(variant):
        problem, state, _ = host.uploaded()
        sums = GraphGap(problem, problem.graph, launch, add)(state)
        yield from zip(sums, certificate.gap_sums(host.problem, host.state), strict=True)


MEASURE = Kernel("graph.cu", "gputv::graph_measure", REALS, _check, sums_in_float64=True)
