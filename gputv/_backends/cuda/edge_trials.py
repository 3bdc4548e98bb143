"""Small awkward problems on which the kernels for graphs, colours and signals check themselves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gputv._backends.cuda.kernel import Variant
from gputv._backends.cuda.trials import Trial, trials
from gputv._models.edge_list import EdgeList
from gputv._models.iteration import Schedule
from gputv._models.problem import State
from gputv._models.variations.graph import GraphVariation

REALS: tuple[Variant, ...] = (("float",), ("double",))


def graph_trials(variant: Variant) -> Iterator[Trial]:
    """The trials of a signal, on a graph of its samples, with and without edge weights."""
    for index, (signal, state, _) in enumerate(trials((*variant, "gputv::Isotropic<1>"))):
        edges = _edges(signal.data.shape[2], weighted=index % 2 == 1)
        rows = {name: getattr(signal, name)[:1] for name in ("data", "weight", "huber", "box")}
        problem = replace(signal, variation=GraphVariation(edges), **rows)
        dual = np.random.default_rng(0).normal(0, 0.02, problem.dual_shape)
        start = State(state.primal[:1], dual.astype(state.dual.dtype))
        yield Trial(problem, start, Schedule(1.0, 0.35, 2.0, 0.01, 0.003))


def on_device(trial: Trial) -> Trial:
    """A graph's variation holds its tables on one device, so the upload needs a new one."""
    problem, state, schedule = trial.uploaded()
    if isinstance(problem.variation, GraphVariation):
        problem = replace(problem, variation=GraphVariation(problem.variation.edges))
    return Trial(problem, state, schedule)


def _edges(count: int, weighted: bool) -> EdgeList:
    """A path that leaves out the last vertex, and 70 edges from the first, which make it a hub."""
    path, spokes = np.arange(count - 2, dtype=np.int32), np.arange(70, dtype=np.int32)
    tails, heads = np.concat([path, 0 * spokes]), np.concat([path + 1, 3 * spokes + 2])
    weights = 1 + weighted * np.sin(np.arange(len(tails))) / 2
    return EdgeList.by_colour(tails, heads, weights, np.concat([path % 2, spokes + 2]), count)
