"""The part of each item on which its noise is measured and its weight is chosen."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gputv._base.arrays import Array, Host, along, namespace, to_host
from gputv._problem.problem import Problem
from gputv._problem.regularizers.base import Regularizer

SAMPLE_SITES = 2**18
"""The most sites of a sample. A large item gives a quarter of its sites as tiles, up to these."""

_TILE_SITES = {1: 2**12, 2: 2**12}  # by the number of axes; twice as many for more
_FEWEST_TILES = 16  # an item that has no more is its own sample
_FULL_CHANNELS = 4  # data with more channels gives fewer tiles


class Sample(NamedTuple):
    """On the host, in the solvers' units, and shaped (tiles, channels, *sites)."""

    values: Host
    fidelity: Host | None


def take_samples(problem: Problem) -> Iterator[Sample]:
    """Each item's sample, one after another."""
    arrays = [problem.data] + ([] if problem.fidelity is None else [problem.fidelity])
    sides, xp = _sides(problem), problem.xp
    # Small items come to the host many at a time.
    step = 1 if sides else max(SAMPLE_SITES // math.prod(problem.data.shape[1:]), 1)
    for first in range(0, problem.items, step):
        parts = [array[first : min(first + step, problem.items), ...] for array in arrays]
        if sides:
            tiles = _choose_tiles(parts[0], sides, _most_sites(problem) // math.prod(sides))
            parts = [xp.concat([part[(..., *tile)] for tile in tiles])[None, ...] for part in parts]
        else:
            parts = [part[:, None, ...] for part in parts]
        values, *fidelity = (to_host(part).astype(np.float64) for part in parts)
        for item, own in enumerate(values):
            yield Sample(own, fidelity[0][item] if fidelity else None)


def sample_regularizer(problem: Problem) -> Regularizer:
    """Each tile is a grid of its own, so that no false edge joins it to another."""
    if not (sides := _sides(problem)):
        return problem.regularizer
    return replace(problem.grid, sites=sides, periodic=False, padded=False)


def tile_sides(sites: tuple[int, ...]) -> list[int]:
    """The sides of a tile that is as near to a cube as the grid allows."""
    sides, room = list(sites), float(_tile_sites(sites))
    for done, axis in enumerate(np.argsort(sites, kind="stable")):
        sides[axis] = min(sites[axis], max(round(room ** (1 / (len(sites) - done))), 2))
        room /= sides[axis]
    return sides


def _tile_sites(sites: tuple[int, ...]) -> int:
    return _TILE_SITES.get(len(sites), 2 * _TILE_SITES[2])


def _most_sites(problem: Problem) -> int:
    _, channels, *sites = problem.data.shape
    most = SAMPLE_SITES * _FULL_CHANNELS // max(channels, _FULL_CHANNELS)
    return int(max(min(math.prod(sites) // 4, most), _FEWEST_TILES * _tile_sites(tuple(sites))))


def _sides(problem: Problem) -> tuple[int, ...]:
    """Those of tiles that cover nearly all of the grid; none if the item is its own sample."""
    sites, border = problem.data.shape[2:], 2 * problem.regularizer.padded
    if problem.regularizer.on_graph or math.prod(n - border for n in sites) <= _most_sites(problem):
        return ()
    return tuple(
        size // (size // side) for size, side in zip(sites, tile_sides(sites), strict=True)
    )


def _choose_tiles(item: Array, sides: tuple[int, ...], count: int) -> list[tuple[slice, ...]]:
    """Evenly from the calmest tile to the busiest, so that few tiles stand for all.

    Constant tiles say nothing about the weight. Leaving them out finds a small object on zeros.
    """
    xp, ends = namespace(item), []
    for reduce in (xp.min, xp.max):
        part = item
        for axis, side in enumerate(sides, start=2):
            before, after = part.shape[:axis], part.shape[axis + 1 :]
            tiles = part.shape[axis] // side
            part = part[along(part.ndim, axis, slice(0, tiles * side))]
            part = reduce(xp.reshape(part, (*before, tiles, side, *after)), axis=axis + 1)
        ends.append(to_host(part)[0])
    spans = (ends[1] - ends[0]).max(axis=0)
    ranked = np.argsort(spans, axis=None, kind="stable")[-max(int(np.count_nonzero(spans)), 1) :]
    count = min(max(count, 1), len(ranked))
    chosen = np.sort(ranked[(2 * np.arange(count) + 1) * len(ranked) // (2 * count)])
    corners = np.transpose(np.unravel_index(chosen, spans.shape)) * sides
    return [tuple(map(slice, corner.tolist(), (corner + sides).tolist())) for corner in corners]
