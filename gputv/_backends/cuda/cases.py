"""Small awkward problems on which a kernel must agree with its twin before it is used."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gputv._backends.cuda.arguments import NUMPY_TYPES, STENCILS
from gputv._backends.cuda.kernel import Variant
from gputv._backends.reference.iteration import Schedule, confine
from gputv._problem.data_terms import NOISES
from gputv._problem.graphs.edge_list import EdgeList
from gputv._problem.problem import PINNED, Problem, State, Units
from gputv._problem.regularizers.graph import GraphVariation

# Odd, and more than one block's worth along each axis in at least one of the trials.
_SITES = {1: (301,), 2: (35, 71), 3: (11, 7, 37)}


class Trial(NamedTuple):
    problem: Problem
    state: State
    schedule: Schedule

    def uploaded(self) -> "Trial":
        """The same trial on the current device."""
        import cupy

        problem, state, variation = self.problem, self.state, self.problem.variation
        if isinstance(variation, GraphVariation):
            variation = GraphVariation(variation.edges)  # each keeps its tables on one device
        fidelity = None if problem.fidelity is None else cupy.asarray(problem.fidelity)
        data = cupy.asarray(problem.data)
        return Trial(
            replace(problem, data=data, fidelity=fidelity, variation=variation),
            State(cupy.asarray(state.primal), cupy.asarray(state.dual)),
            self.schedule,
        )


def grid_trials(variant: Variant, general: bool = True) -> Iterator[Trial]:
    """Trials on the host that take each branch of the variant, which starts with Real and Tv."""
    yield _trial(variant, None, items=2, channels=1, periodic=False)
    if not general:
        yield _trial(variant, None, items=1, channels=3, periodic=True)
        return
    gaussian = _trial(variant, "gaussian", items=1, channels=3, periodic=True)
    alternate = gaussian.problem.variation.name == "symmetric"
    yield gaussian._replace(schedule=Schedule(step=0.01, fixed_point=True, alternate=alternate))
    yield _trial(variant, "laplace", items=1, channels=1, periodic=True)
    yield _trial(variant, "poisson", items=1, channels=2, periodic=False)


def graph_trials(variant: Variant) -> Iterator[Trial]:
    """The trials of a signal, on a graph of its samples, with and without edge weights."""
    for index, (signal, state, _) in enumerate(grid_trials((*variant, "gputv::Isotropic<1>"))):
        edges = _edges(signal.data.shape[2], weighted=index % 2 == 1)
        rows = {name: getattr(signal, name)[:1] for name in ("data", "weight", "huber", "box")}
        problem = replace(signal, variation=GraphVariation(edges), **rows)
        dual = np.random.default_rng(0).normal(0, 0.02, problem.dual_shape)
        start = State(state.primal[:1], dual.astype(state.dual.dtype))
        yield Trial(problem, start, _accelerating(0.003))


def _trial(variant: Variant, noise: str | None, items: int, channels: int, periodic: bool) -> Trial:
    dtype, (kind, dims) = NUMPY_TYPES[variant[0]], STENCILS[variant[1]]
    random, shape = np.random.default_rng(0), (items, channels, *_SITES[dims])
    data = random.uniform(0.1, 1, shape).astype(dtype)
    fidelity = random.choice(np.array([PINNED, 0.3, 0.7, 1], dtype), shape) if noise else None
    box = np.array([0.2, 0.9]) + 0.02 * np.arange(items * channels).reshape(items, channels, 1)
    ones, numbers = np.ones(items), np.arange(1, items + 1, dtype=np.float64)
    problem = Problem(
        data=data,
        variation=kind(_SITES[dims], (1.0, 0.5, 0.75)[:dims], periodic),
        noise=NOISES[noise or "gaussian"],
        weight=0.1 * numbers,
        huber=0.05 * (numbers % 2),
        units=Units(
            offset=np.zeros((items, channels)),
            scale=ones,
            force=ones,
            constant=np.zeros(items),
            ends=box,
            resolution=0.0,
            elements=data[0].size,
        ),
        box=box,
        bounded=noise is not None,
        fidelity=fidelity,
        least_fidelity=0.3 * ones,
    )
    primal = confine(problem, random.uniform(0.1, 1, shape).astype(dtype))
    dual = random.normal(0, 0.05, problem.dual_shape).astype(dtype)
    dual = np.ascontiguousarray(problem.variation.project(dual, problem.radius))
    return Trial(problem, State(primal, dual), _accelerating(1 / problem.variation.norm_squared))


def _accelerating(step_per_inertia: float) -> Schedule:
    """A schedule whose steps change at every iteration."""
    growing = Schedule(inertia=1.0, growth=0.35, ceiling=2.0, foresight=0.6, foresight_growth=0.1)
    return replace(growing, step=0.01, step_per_inertia=step_per_inertia)


def _edges(count: int, weighted: bool) -> EdgeList:
    """A path that leaves out the last vertex, and 70 edges from the first, which make it a hub."""
    path, spokes = np.arange(count - 2, dtype=np.int32), np.arange(70, dtype=np.int32)
    tails, heads = np.concat([path, 0 * spokes]), np.concat([path + 1, 3 * spokes + 2])
    weights = 1 + weighted * np.sin(np.arange(len(tails))) / 2
    return EdgeList.by_colour(tails, heads, weights, np.concat([path % 2, spokes + 2]), count)
