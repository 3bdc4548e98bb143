"""The step "gap" for a graph on a GPU: `graph_measure` in kernels/cuda/graph.cu."""

from collections.abc import Iterator

from gputv._arrays import Array
from gputv._backends.cuda import CudaBackend
from gputv._backends.cuda.edge_trials import REALS, graph_trials, on_device
from gputv._backends.cuda.gathering import Gathering, graph_of, observed
from gputv._backends.cuda.kernel import C_TYPES, Kernel, Launch, Variant
from gputv._backends.cuda.totals import TOTALS, Reduction
from gputv._models import certificate
from gputv._models.certificate import Measure, Sums, Window
from gputv._models.problem import Problem, State


def _measurer(problem: Problem, launch: Launch | None) -> Measure | None:
    graph, data, real = graph_of(problem), problem.data, problem.data.dtype.type
    if graph is None or launch is None or (add := TOTALS.load(())) is None:
        return None
    gathering = Gathering(problem, graph, launch)
    reduction = Reduction(1, gathering.grid[0], add)
    edges = graph.indices("ends", data, graph.edges.ends), graph.shares(data)
    model = *observed(problem), *edges, real(problem.weight[0]), real(problem.huber[0])

    def measure(state: State, window: Window | None = None) -> Sums:
        gathering(state.dual, *model, state.primal, reduction.partial)
        return Sums(*reduction.finish().T)

    return measure


def bind(backend: CudaBackend, problem: Problem) -> Measure | None:
    return _measurer(problem, MEASURE.load((C_TYPES[problem.data.dtype.name],)))


def _check(launch: Launch, variant: Variant) -> Iterator[tuple[Array, Array]]:
    for host in graph_trials(variant):
        problem, state, _ = on_device(host)
        if (measure := _measurer(problem, launch)) is None:
            raise RuntimeError("the kernel that adds up its results failed")
        yield from zip(measure(state), certificate.measure(host.problem, host.state), strict=True)


MEASURE = Kernel("graph.cu", "gputv::graph_measure", REALS, _check, sums_in_float64=True)
