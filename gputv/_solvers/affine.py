"""Under TGV a large weight leaves the least-squares affine fit of the data.

That fit is the minimiser if a feasible q has D'E'q equal to its residual. Iterating could not show
this for a huge weight, which magnifies the ripple of rounding into a large gap.
"""

import math

import numpy as np

from gputv._base.arrays import Array, Flags, along, namespace, on_device_of, to_host
from gputv._problem.problem import Problem, State
from gputv._problem.regularizers.grid import GridRegularizer
from gputv._problem.regularizers.tgv import Tgv

_LINES = 8  # along each of the other axes, that `may_be_affine` looks at


def may_be_affine(problem: Problem) -> Flags:
    """Whether `affine_state` could be feasible, from a few of its lines along the first axis."""
    xp, tgv = problem.xp, problem.tgv
    lines = problem.data[(..., *(slice(None, None, n // _LINES | 1) for n in tgv.sites[1:]))]
    *_, residual = _line_fit(xp.astype(lines, xp.float64), 0)
    heaviest = xp.max(xp.abs(_bending(tgv, residual, 0)), axis=tuple(range(1, lines.ndim)))
    return np.asarray((to_host(heaviest) <= tgv.ratio * problem.weight) & (problem.weight > 0))


def affine_state(problem: Problem) -> State:
    """The fit with its slopes, and a q that balances its residual. p is left at 0.

    Axis by axis, each line's own fit is taken away, and two running sums carry what remains. The
    lines' slopes differ from their mean, which the entries off the diagonal even out. The lines'
    means go on to the next axis.
    """
    xp, tgv, rest = problem.xp, problem.tgv, problem.data
    dual, fit = xp.zeros_like(xp.broadcast_to(rest[:, None, None, ...], problem.dual_shape)), 0.0
    sites, first_order = tuple(range(2, rest.ndim)), GridRegularizer(tgv.sites, tgv.scale)
    for k, scale in enumerate(tgv.scale):
        ramp = _ramp(rest, k)
        rest, slopes, residual = _line_fit(rest, k)
        slope = xp.mean(slopes, axis=sites, keepdims=True)
        fit = fit + slope * ramp
        dual[:, 0, tgv.multipliers + k, ...] = scale * slope
        dual[:, 0, tgv.dims + k, ...] = _bending(tgv, residual, k)
        lever = -xp.cumulative_sum(ramp, axis=k + 2) / (scale * math.sqrt(2))
        flows = first_order.flows(slopes - slope, first=0)
        for other in range(k + 1, tgv.dims):
            dual[:, 0, tgv.dims + tgv.pairs.index((k, other)), ...] = lever * flows[other]
    return State(rest + fit, tgv.restrict(dual))


def _ramp(like: Array, axis: int) -> Array:
    """The index along an axis, less its mean."""
    length = like.shape[axis + 2]
    shape = [length if k == axis + 2 else 1 for k in range(like.ndim)]
    return on_device_of(like, (np.arange(length) - (length - 1) / 2).reshape(shape))


def _line_fit(values: Array, axis: int) -> tuple[Array, Array, Array]:
    """The mean, the slope and the residual of each line along an axis."""
    xp, ramp, length = namespace(values), _ramp(values, axis), values.shape[axis + 2]
    mean, slope, inertia = 0.0, 0.0, max(length * (length**2 - 1) / 12, 0.5)
    for _ in range(2):  # the second round takes away what the rounding of the first has left
        level = xp.mean(values, axis=axis + 2, keepdims=True)
        tilt = xp.sum((values - level) * ramp, axis=axis + 2, keepdims=True) / inertia
        mean, slope, values = mean + level, slope + tilt, values - level - tilt * ramp
    return mean, slope, values


def _bending(tgv: Tgv, residual: Array, axis: int) -> Array:
    """The entry of q on the diagonal whose second difference is the residual."""
    xp = namespace(residual)
    twice = xp.cumulative_sum(xp.cumulative_sum(residual, axis=axis + 2), axis=axis + 2)
    bending = xp.roll(twice, 1, axis=axis + 2) / tgv.scale[axis] ** 2
    bending[along(bending.ndim, axis + 2, 0)] = 0.0
    return bending
