"""Between a solver's state and the arrays of a Result, in both directions."""

import math
from typing import Any

from gputv._backends.base import Backend, Conversion
from gputv._backends.transfer import accept
from gputv._base.arrays import (
    Array,
    Host,
    broadcast_items,
    clamp,
    is_complex,
    namespace,
    on_device_of,
    to_host,
)
from gputv._base.result import Result
from gputv._plan.layout import Layout
from gputv._problem.problem import Problem, State


def round_as_returned(problem: Problem, primal: Array, dtype: Any, backend: Backend) -> None:
    """Make it the primal that stands for the values which `export_primal` returns."""
    xp, scaling = problem.xp, problem.scaling
    _to_values(problem, primal, backend)
    if dtype != primal.dtype:
        primal[...] = xp.astype(xp.astype(primal, dtype), primal.dtype)
    backend.rescale(primal, Conversion(1 / scaling.scale, after=scaling.shift))


def _to_values(problem: Problem, primal: Array, backend: Backend) -> None:
    """Undo the centring in place, and clamp into the box: that brings the minimiser no further."""
    scaling, padded = problem.scaling, problem.regularizer.padded
    backend.rescale(
        primal, Conversion(scaling.scale, scaling.shift, None if padded else scaling.ends)
    )
    if padded:  # the pinned border may lie outside the box
        low, high = (broadcast_items(primal, scaling.ends[..., end]) for end in (0, 1))
        primal[_interior(problem)] = clamp(primal[_interior(problem)], low, high)


def export_primal(
    problem: Problem, layout: Layout, primal: Array, dtype: Any, backend: Backend
) -> Array:
    """The primal in the caller's units and order. This overwrites it."""
    xp = problem.xp
    _to_values(problem, primal, backend)
    answer = layout.scatter(xp.astype(primal[_interior(problem)], dtype, copy=False))
    # Flattening copies into C order only where the answer is not in that order already.
    return xp.reshape(xp.reshape(answer, (-1,)), answer.shape)


def export_dual(problem: Problem, layout: Layout, dual: Array, backend: Backend) -> Array:
    """The dual in the caller's units and order, components first. This overwrites it."""
    xp = problem.xp
    merged = xp.reshape(dual, (dual.shape[0], math.prod(dual.shape[1:3]), *dual.shape[3:]))
    backend.rescale(merged, Conversion(_dual_unit(problem)))
    return layout.scatter(xp.moveaxis(merged, 1, 0))


def warm_start(problem: Problem, layout: Layout, init: Result, backend: Backend) -> State:
    """The feasible state nearest to an earlier result."""
    xp, scaling = problem.xp, problem.scaling
    x, dual = (_resident(array, problem.data) for array in (init.x, init.dual))
    groups, members, *places = problem.regularizer.dual_shape
    sizes = dict(zip(layout.site_axes, places, strict=False))
    expected = (groups * members, *(sizes.get(axis, n) for axis, n in enumerate(layout.shape)))
    if (x.shape, dual.shape, is_complex(x)) != (layout.shape, expected, layout.is_complex):
        raise ValueError(
            f"init must come from a problem of the same shape, axes and kind, with x of shape "
            f"{layout.shape} and dual of shape {expected}; got {x.shape} and {dual.shape}"
        )
    if not bool(xp.all(xp.isfinite(x)) & xp.all(xp.isfinite(dual))):
        raise ValueError("init must be finite; its x or its dual holds NaN or infinity")

    primal, dtype = backend.load(problem.data), problem.data.dtype
    values = xp.astype(layout.gather(x), dtype) * broadcast_items(primal, 1 / scaling.scale)
    primal[_interior(problem)] = values - broadcast_items(primal, scaling.shift)
    primal[...] = problem.confine(primal)
    parts = xp.stack([layout.gather(dual[index, ...]) for index in range(dual.shape[0])], axis=1)
    parts = xp.reshape(xp.astype(parts, xp.float64), problem.dual_shape)
    parts = xp.minimum(xp.maximum(parts / broadcast_items(parts, _dual_unit(problem)), -1e17), 1e17)
    feasible = problem.regularizer.project(xp.astype(parts, dtype), problem.radius)
    return State(primal, backend.load(feasible))


def _dual_unit(problem: Problem) -> Host:
    return problem.scaling.weight_scale / problem.regularizer.unit


def _interior(problem: Problem) -> tuple[slice, ...]:
    inside = slice(1, -1) if problem.regularizer.padded else slice(None)
    return (slice(None), slice(None), *[inside] * (problem.data.ndim - 2))


def _resident(given: Any, like: Array) -> Array:
    """An array of any type, on the device of `like`."""
    array = accept(given).array
    xp = namespace(like)
    if namespace(array) is xp and array.device == like.device:
        return array
    host = to_host(array)
    return on_device_of(like, host, xp.complex128 if host.dtype.kind == "c" else xp.float64)
