"""A weight for each site. The solvers see a weight for each item, and each site's part of that."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from gputv._backends.base import Backend, Conversion
from gputv._backends.transfer import accept, moved_beside
from gputv._base import checks
from gputv._base.arrays import Array, Host, device_of, namespace, to_host
from gputv._base.subnormals import extremes
from gputv._plan.building import LARGEST_WEIGHT, dtypes
from gputv._plan.layout import Layout
from gputv._problem.problem import Problem
from gputv._problem.regularizers.base import Regularizer

_ORDINARY_DECADES = 30  # float32 can scale a map by a factor within so many of 1


class WeightMap(NamedTuple):
    """The caller's weights as (items, 1, *sites), and three figures for each item."""

    values: Array
    least: Host
    peak: Host  # a power of two from the largest on, so that dividing by it does not round
    mean: Host

    @classmethod
    def of(cls, values: Array, found: Host, sites: int) -> Self:
        """From the `figures` of so many sites."""
        least, largest, total = found
        peak = np.ldexp(1.0 * (largest > 0), np.frexp(largest)[1].clip(max=1023))
        return cls(values, least, np.maximum(peak, largest), total / sites)

    def scaling(self, problem: Problem, weights: Host) -> tuple[Host, Host]:
        """The factors that turn the values into parts of the problem's weight, and their means.

        That weight stands for the caller's `weights`, unless it was capped: then so are the parts.
        """
        with np.errstate(over="ignore"):
            capped = problem.weight == LARGEST_WEIGHT
            excess = np.where(capped, weights / LARGEST_WEIGHT / problem.weight_unit, 1.0)
            factor = np.minimum(excess / np.where(self.peak > 0, self.peak, 1.0), 1e308)
            return factor, np.minimum(self.mean * factor, 1.0)


def is_map(weight: Array, layout: Layout) -> bool:
    """Whether it is more than a weight for each item."""
    return not _broadcasts(tuple(weight.shape), layout.item_shape)


def full_shape(shape: tuple[int, ...], layout: Layout, regularizer: Regularizer) -> tuple[int, ...]:
    """The shape of any weight, with an axis for each of the data's."""
    whole, channel = layout.without_channels.shape, layout.channel_axis
    if not _broadcasts(shape, layout.item_shape):
        if not regularizer.takes_weight_map:
            remedy = f'tv="{regularizer.name}" takes no weight map'
            raise ValueError(
                f"weight must be a number, or broadcast to {layout.item_shape}; got shape {shape}: "
                + ("give the Graph a weight for each edge" if regularizer.on_graph else remedy)
            )
        if channel is not None and shape == whole[:channel] + whole[channel + 1 :]:
            return whole
        if not _broadcasts(shape, whole):
            raise ValueError(
                f"weight must be a number, or an array that broadcasts to {layout.item_shape} for "
                f"each item or to {whole} for each site; got shape {shape}"
            )
    return (1,) * (len(whole) - len(shape)) + shape


def _broadcasts(shape: tuple[int, ...], to: tuple[int, ...]) -> bool:
    pairs = zip(reversed(shape), reversed(to), strict=False)
    return len(shape) <= len(to) and all(size in (1, wanted) for size, wanted in pairs)


def real_map(weight: Any) -> Array:
    """The array as floating-point numbers, where it is."""
    array, _, masked = accept(weight, "weight")
    checks.unmasked("weight", masked)
    xp = namespace(array)
    if not xp.isdtype(array.dtype, ("integral", "real floating")):
        raise TypeError(f"weight must be a real number or real numbers; got dtype {array.dtype}")
    with device_of(array):
        return xp.astype(array, dtypes(array)[0], copy=False)


def figures(values: Array) -> Host:
    """The least, the largest and the sum of each item's weights, which this checks."""
    xp = namespace(values)
    with device_of(values), np.errstate(all="ignore"):
        rows = xp.reshape(values, (values.shape[0], -1))
        found = to_host(xp.stack([*extremes(rows), xp.sum(rows, axis=1)])).astype(np.float64)
    checks.amounts("weight", found[:2])
    found[2] = np.minimum(found[2], 1e308)
    return found


def survey_map(weight: Any, layout: Layout, regularizer: Regularizer) -> WeightMap:
    shape, array = full_shape(tuple(weight.shape), layout, regularizer), real_map(weight)
    xp, sites = namespace(array), layout.without_channels
    with device_of(array):
        values = sites.gather(xp.broadcast_to(xp.reshape(array, shape), sites.shape))
    return WeightMap.of(values, figures(values), int(np.prod(layout.sites)))


def with_map(
    problem: Problem, given: WeightMap, weights: Host, layout: Layout, backend: Backend
) -> Problem:
    """The problem, which was built with the caller's `weights` at the map's peak, under the map."""
    xp, (factor, mean) = problem.xp, given.scaling(problem, weights)
    parts = scaled_map(
        moved_beside(given.values, problem.data), factor, problem.data.dtype, backend
    )
    if problem.regularizer.padded:  # a site of the border has the weight of the nearest inside
        for axis, size in enumerate(layout.sites, start=2):
            nearest = moved_beside(np.arange(-1, size + 1).clip(0, size - 1), parts)
            parts = backend.load(xp.take(parts, nearest, axis=axis))
    return replace(problem, weight_map=parts, mean_part=mean)


def scaled_map(values: Array, factor: Host, dtype: Any, backend: Backend) -> Array:
    """A copy of the values, times each item's factor and at most 1."""
    ordinary = np.all(np.abs(np.log10(factor)) < _ORDINARY_DECADES)
    with np.errstate(over="ignore"):
        parts = backend.load(values, dtype if ordinary else namespace(values).float64)
        backend.rescale(parts, Conversion(factor, ends=np.tile([0.0, 1.0], (len(factor), 1, 1))))
    return parts if ordinary else backend.load(parts, dtype)
