"""Small awkward problems on which a kernel must agree with its reference before it is used."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gputv._backends.cuda.arguments import NUMPY_TYPES, STENCILS
from gputv._backends.cuda.kernel import Variant
from gputv._backends.reference.iteration import Schedule
from gputv._problem.data_terms import DATA_TERMS
from gputv._problem.graphs.edges import EdgeList
from gputv._problem.problem import PINNED, Problem, Scaling, State
from gputv._problem.regularizers.graph import GraphRegularizer

# Odd, and more than one block's worth along each axis in at least one of the cases.
_SITES = {1: (301,), 2: (35, 71), 3: (11, 7, 37), 4: (3, 4, 5, 37)}


class Case(NamedTuple):
    problem: Problem
    state: State
    schedule: Schedule

    def uploaded(self) -> "Case":
        """The same case on the current device."""
        import cupy

        problem, state, regularizer = self.problem, self.state, self.problem.regularizer
        if regularizer.on_graph:
            regularizer = GraphRegularizer(
                problem.graph.edges
            )  # each keeps its tables on one device
        given = {name: getattr(problem, name) for name in ("data", "fidelity", "weight_map")}
        arrays = {name: cupy.asarray(array) for name, array in given.items() if array is not None}
        return Case(
            replace(problem, regularizer=regularizer, **arrays),
            State(cupy.asarray(state.primal), cupy.asarray(state.dual)),
            self.schedule,
        )


def grid_cases(variant: Variant, general: bool = True, mapped: bool = False) -> Iterator[Case]:
    """Cases on the host that take each branch of the variant, which starts with Real and Tv."""
    yield _case(variant, None, items=2, channels=1, periodic=False)
    if mapped:  # for the kernels that take a weight map
        yield _case(variant, None, items=2, channels=2, periodic=True, mapped=True)
    if not general:
        yield _case(variant, None, items=1, channels=3, periodic=True)
        return
    gaussian = _case(variant, "gaussian", items=1, channels=3, periodic=True)
    alternate = gaussian.problem.regularizer.name == "symmetric"
    yield gaussian._replace(schedule=Schedule(sigma=0.01, fixed_point=True, alternate=alternate))
    yield _case(variant, "laplace", items=1, channels=1, periodic=True)
    yield _case(variant, "poisson", items=1, channels=2, periodic=False)


def graph_cases(variant: Variant) -> Iterator[Case]:
    """The cases of a signal, on a graph of its samples, with and without edge weights."""
    for index, (signal, state, _) in enumerate(grid_cases((*variant, "gputv::Isotropic<1>"))):
        edges = _edges(signal.data.shape[2], weighted=index % 2 == 1)
        rows = {name: getattr(signal, name)[:1] for name in ("data", "weight", "huber", "box")}
        problem = replace(signal, regularizer=GraphRegularizer(edges), **rows)
        dual = np.random.default_rng(0).normal(0, 0.02, problem.dual_shape)
        start = State(state.primal[:1], dual.astype(state.dual.dtype))
        yield Case(problem, start, _accelerating(0.003))


def _case(
    variant: Variant,
    noise: str | None,
    items: int,
    channels: int,
    periodic: bool,
    mapped: bool = False,
) -> Case:
    dtype, (kind, dims) = NUMPY_TYPES[variant[0]], STENCILS[variant[1]]
    random, shape = np.random.default_rng(0), (items, channels, *_SITES[dims])
    data = random.uniform(0.1, 1, shape).astype(dtype)
    fidelity = random.choice(np.array([PINNED, 0.3, 0.7, 1], dtype), shape) if noise else None
    box = np.array([0.2, 0.9]) + 0.02 * np.arange(items * channels).reshape(items, channels, 1)
    ones, numbers = np.ones(items), np.arange(1, items + 1, dtype=np.float64)
    problem = Problem(
        data=data,
        regularizer=kind(_SITES[dims], (1.0, 0.5, 0.75, 0.6)[:dims], periodic),
        data_term=DATA_TERMS[noise or "gaussian"],
        weight=0.1 * numbers,
        huber=0.05 * (numbers % 2),
        scaling=Scaling(
            offset=np.zeros((items, channels)),
            scale=ones,
            weight_scale=ones,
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
    if mapped:
        parts = random.choice(np.array([0, 0.3, 1], dtype), (items, 1, *_SITES[dims]))
        problem = replace(problem, weight_map=parts)
    primal = problem.confine(random.uniform(0.1, 1, shape).astype(dtype))
    dual = random.normal(0, 0.05, problem.dual_shape).astype(dtype)
    dual = np.ascontiguousarray(problem.regularizer.project(dual, problem.radius))
    return Case(problem, State(primal, dual), _accelerating(1 / problem.regularizer.norm_squared))


def _accelerating(sigma_tau: float) -> Schedule:
    """A schedule whose steps change at every iteration."""
    growing = Schedule(
        inverse_tau=1.0, gamma=0.35, max_inverse_tau=2.0, theta=0.6, theta_growth=0.1
    )
    return replace(growing, sigma=0.01, sigma_tau=sigma_tau)


def _edges(count: int, weighted: bool) -> EdgeList:
    """A path that leaves out the last vertex, and 70 edges from the first, which make it a hub."""
    path, spokes = np.arange(count - 2, dtype=np.int32), np.arange(70, dtype=np.int32)
    tails, heads = np.concat([path, 0 * spokes]), np.concat([path + 1, 3 * spokes + 2])
    weights = 1 + weighted * np.sin(np.arange(len(tails))) / 2
    return EdgeList.by_colour(tails, heads, weights, np.concat([path % 2, spokes + 2]), count)
