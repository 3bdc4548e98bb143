"""Where a solve starts when no earlier result is given."""

import numpy as np

from gputv._arrays import Array, clamp, leading, to_host
from gputv._backends.base import Backend
from gputv._models.iteration import confine
from gputv._models.problem import Problem, State
from gputv._models.variations.graph import GraphVariation
from gputv._models.variations.grid import GridVariation
from gputv._solvers.graph_start import flatten_graph


def cold_start(problem: Problem, backend: Backend) -> State:
    """The data, and a zero dual."""
    dual = backend.empty(problem.dual_shape, problem.data)
    dual[...] = 0.0
    primal = confine(problem, problem.data) if problem.bounded else problem.data
    return State(backend.load(primal), dual)


def widen(problem: Problem, state: State, backend: Backend) -> None:
    """Turn a state of the same problem in float32 into a feasible one in float64."""
    primal, dual = (problem.xp.astype(x, problem.data.dtype) for x in (state.primal, state.dual))
    state.primal = backend.load(confine(problem, primal))
    state.dual = backend.load(problem.variation.project(dual, problem.radius))
    flatten(problem, state)


def settle(problem: Problem, state: State) -> None:
    """Move the items of weight 0 to their answer, which iterating would only approach."""
    if (unsmoothed := problem.weight == 0).any():
        xp = problem.xp
        answer = confine(problem, problem.data)
        state.primal[...] = xp.where(leading(answer, unsmoothed), answer, state.primal)
        state.dual[...] = xp.where(leading(state.dual, unsmoothed), 0.0, state.dual)


def may_flatten(problem: Problem) -> bool:
    """The data lies in -1..1 and the force of the other noises is near 1: a small weight cannot."""
    return bool(problem.weight.max() >= (1 if problem.noise.quadratic else 4))


def flatten(problem: Problem, state: State) -> bool:
    """Move the items whose weight provably flattens them to their answer; True if that is all.

    A constant is the minimiser if a feasible dual balances the data's force on it. Iterating could
    not show this for a huge weight, which magnifies the ripple of rounding into a large gap.
    """
    if not may_flatten(problem):
        return False
    xp, datum, variation = problem.xp, problem.datum, problem.variation
    if isinstance(variation, GraphVariation):
        return flatten_graph(problem, variation.edges, state)
    sites = tuple(range(2, problem.data.ndim))
    if variation.padded:
        if problem.noise.counts:
            return False
        level = problem.data[(slice(None), slice(None), *[slice(0, 1)] * len(sites))]
    else:
        level = clamp(problem.noise.level(datum), datum.low, datum.high)
    force = problem.noise.force(level, datum)
    if _cut_overflows(problem, force):
        return False
    # The pinned border, or else the bound that the level lies on, takes what does not balance.
    takers = xp.ones_like(force)
    if variation.padded and problem.fidelity is not None:
        takers = xp.astype(problem.fidelity < 0, force.dtype)
    total, count = (xp.sum(x, axis=sites, keepdims=True) for x in (force, takers))
    dual = variation.route(force - takers * (total / count))
    if dual is None:
        return False
    fits = variation.squares(dual) <= problem.radius**2
    fits = xp.all(fits, axis=tuple(range(1, dual.ndim)))
    flat = confine(problem, xp.broadcast_to(level, problem.data.shape))
    state.primal[...] = xp.where(_per_item(fits, flat), flat, state.primal)
    state.dual[...] = xp.where(_per_item(fits, dual), dual, state.dual)
    return bool(xp.all(fits))


def _cut_overflows(problem: Problem, force: Array) -> bool:
    """Whether in every item some cut across a grid's first axis would carry too much.

    This rules out most weights before the dual, several times the data's size, is built.
    """
    if not isinstance(problem.variation, GridVariation) or force.ndim < 4:
        return False
    xp = problem.xp
    profile = xp.mean(force, axis=tuple(range(3, force.ndim)))
    flow = xp.cumulative_sum(profile - xp.mean(profile, axis=2, keepdims=True), axis=2)
    # A link carries at most twice the weight, and the flow can leave at both ends.
    return bool(np.all(to_host(xp.max(xp.abs(flow), axis=(1, 2))) > 4 * problem.weight))


def _per_item(flags: Array, like: Array) -> Array:
    return flags[(slice(None), *[None] * (like.ndim - 1))]
