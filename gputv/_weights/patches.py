"""Small blocks of a problem's data, brought to the host: at most a fixed number for each item."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gputv._base.arrays import Array, Host, on_device_of, to_host
from gputv._problem.problem import Problem

_SAMPLE = 2**18  # elements of a channel: the noise level is then good to about 0.3%
_ENOUGH = 0.2  # of the patches must be free of missing data, or smaller ones are taken


class Patches(NamedTuple):
    """Of one item. All channels are pooled, and no element is missing."""

    values: Host  # (count, *sides)
    variance: Host  # (count,): the mean of 1 / fidelity
    clipped: Host  # (count,): how many elements lie at an end of their channel's range


def sample_patches(problem: Problem) -> Iterator[Patches]:
    """Each item's patches, from a regular lattice that spans its grid."""
    border = int(problem.regularizer.padded)
    sites = [size - 2 * border for size in problem.data.shape[2:]]
    sides = [min(size, 8 if len(sites) < 3 else 4) for size in sites]
    picks = [border + pick for pick in _lattice(sites, sides)]
    values = _take(problem, problem.data, picks)
    fidelity = None if problem.fidelity is None else _take(problem, problem.fidelity, picks)
    for item in range(problem.items):
        trust = None if fidelity is None else fidelity[item].astype(np.float64)
        yield _complete(values[item].astype(np.float64), trust, sides)


def _lattice(sites: list[int], sides: list[int]) -> list[Host]:
    """For each axis, the indices of one patch after another. On small grids, patches overlap."""
    counts = [2 * size // side - 1 for size, side in zip(sites, sides, strict=True)]
    while math.prod(counts) * math.prod(sides) > _SAMPLE and max(counts) > 1:
        counts[counts.index(max(counts))] = max(counts) * 15 // 16
    return [
        np.add.outer(np.linspace(0, size - side, count).round(), np.arange(side)).ravel()
        for size, side, count in zip(sites, sides, counts, strict=True)
    ]


def _take(problem: Problem, array: Array, picks: list[Host]) -> Host:
    xp = problem.xp
    for axis, pick in enumerate(picks, start=2):
        array = xp.take(array, on_device_of(array, pick.astype(np.int64), xp.int64), axis=axis)
    return to_host(array)


def _complete(values: Host, fidelity: Host | None, sides: list[int]) -> Patches:
    """Cut one item's sample into the largest patches of which enough are complete."""
    axes = tuple(range(1, values.ndim))
    lowest, highest = values.min(axes, keepdims=True), values.max(axes, keepdims=True)
    ends = (values == lowest) | (values == highest)
    if fidelity is None:
        clipped = _tiles(ends, sides).sum(axes)
        return Patches(_tiles(values, sides), np.ones(len(clipped)), clipped)
    known = fidelity > 0
    layers = [values, 1 / np.where(known, fidelity, 1.0), ends]
    while (whole := _tiles(known, sides).all(axes)).mean() < _ENOUGH:
        smaller = [side // 2 if side in (4, 8) else side for side in sides]
        if smaller == sides or math.prod(smaller) < 4:
            # Too little is known: close the gaps, and read the rest as one signal.
            layers = [layer[known][None] for layer in layers]
            sides, axes = [max(1, min(4, layers[0].size))], (1,)
            whole = np.ones(layers[0].size // sides[0], bool)
            break
        sides = smaller
    values, variance, clipped = (_tiles(layer, sides)[whole] for layer in layers)
    return Patches(values, variance.mean(axes), clipped.sum(axes))


def _tiles(array: Array, sides: list[int]) -> Array:
    """(channels, *sites) as (count, *sides), without what is left over."""
    counts = [size // side for size, side in zip(array.shape[1:], sides, strict=True)]
    pairs = list(zip(counts, sides, strict=True))
    whole = array[(slice(None), *(slice(count * side) for count, side in pairs))]
    split = whole.reshape(len(array), *(size for pair in pairs for size in pair))
    order = (0, *range(1, split.ndim, 2), *range(2, split.ndim, 2))
    return split.transpose(order).reshape(-1, *sides)
