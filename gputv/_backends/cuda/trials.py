"""Small awkward problems on which a grid kernel must agree with its twin before it is used."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gputv._backends.cuda.arguments import STENCILS
from gputv._backends.cuda.kernel import NUMPY_TYPES, Variant
from gputv._models.iteration import Schedule, confine
from gputv._models.noise import NOISES
from gputv._models.problem import PINNED, Problem, State, Units

# Odd, and more than one block's worth along each axis in at least one of the trials.
_SITES = {1: (301,), 2: (35, 71), 3: (11, 7, 37)}


class Trial(NamedTuple):
    problem: Problem
    state: State
    schedule: Schedule

    def uploaded(self) -> "Trial":
        """The same trial on the current device."""
        import cupy

        problem, state = self.problem, self.state
        fidelity = None if problem.fidelity is None else cupy.asarray(problem.fidelity)
        return Trial(
            replace(problem, data=cupy.asarray(problem.data), fidelity=fidelity),
            State(cupy.asarray(state.primal), cupy.asarray(state.dual)),
            self.schedule,
        )


def trials(variant: Variant, general: bool = True) -> Iterator[Trial]:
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


def _trial(variant: Variant, noise: str | None, items: int, channels: int, periodic: bool) -> Trial:
    dtype, (kind, dims) = NUMPY_TYPES[variant[0]], STENCILS[variant[1]]
    random, shape = np.random.default_rng(0), (items, channels, *_SITES[dims])
    data = random.uniform(0.1, 1, shape).astype(dtype)
    fidelity = random.choice(np.array([PINNED, 0.3, 0.7, 1], dtype), shape) if noise else None
    box = np.array([0.2, 0.9]) + 0.02 * np.arange(items * channels).reshape(items, channels, 1)
    ones = np.ones(items)
    problem = Problem(
        data=data,
        variation=kind(_SITES[dims], (1.0, 0.5, 0.75)[:dims], periodic),
        noise=NOISES[noise or "gaussian"],
        weight=0.1 * ones.cumsum(),
        huber=0.05 * (ones.cumsum() % 2),
        units=Units(0 * box[..., 0], ones, ones, 0 * ones, box, 0.0, data[0].size),
        box=box,
        bounded=noise is not None,
        fidelity=fidelity,
        least_fidelity=0.3 * ones,
    )
    primal = confine(problem, random.uniform(0.1, 1, shape).astype(dtype))
    dual = random.normal(0, 0.05, problem.dual_shape).astype(dtype)
    dual = np.ascontiguousarray(problem.variation.project(dual, problem.radius))
    schedule = Schedule(1.0, 0.35, 2.0, 0.01, 1 / problem.variation.norm_squared)
    return Trial(problem, State(primal, dual), schedule)
