"""Small overlapping blocks of a sample, and their cosine transform."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from gputv._base.arrays import Array, Flags, Host, along

_SIDES = {1: 8, 2: 8, 3: 6}  # of a patch, by the number of axes; 4 for more
_MOST_ELEMENTS = 2**17  # of a channel that are transformed: the level is then good to about 0.5%
_ENOUGH = 0.2  # of the patches with known data must miss none, or smaller ones are taken
_HIGH = 0.45  # of the frequencies count as high


@dataclass(frozen=True)
class Patches:
    """The transform of each patch, without its constant, in order of rising frequency."""

    coefficients: Host  # (channels, patches, frequencies), as if the fidelity were 1
    brightness: Host  # (channels, patches)
    sides: tuple[int, ...]


class Lattice:
    """The places of the patches in a sample. They overlap by half, and miss no element."""

    def __init__(self, values: Host, fidelity: Host | None) -> None:
        self.values, self.fidelity, self.closed = values, fidelity, False
        sites = values.shape[2:]
        side = _SIDES.get(sum(size > 1 for size in sites), 4)
        self.sides = tuple(min(size, side) for size in sites)
        places = len(values) * math.prod(map(len, map(_starts, sites, self.sides)))
        self.complete: Array = np.ones(places, bool)
        while fidelity is not None:
            missing = self.count(fidelity <= 0)
            self.complete = ~missing.any(axis=0)
            if self.complete.sum() >= _ENOUGH * np.sum(missing.min(axis=0) < math.prod(self.sides)):
                break
            smaller = tuple(side // 2 if side >= 4 else side for side in self.sides)
            if smaller == self.sides or math.prod(smaller) < 4:
                self._close_gaps(fidelity)
                break
            self.sides = smaller

    def _close_gaps(self, fidelity: Host) -> None:
        """Where too little is known for any patch, read all that is known as one signal."""
        known = fidelity > 0
        self.values, self.fidelity = self.values[known][None, None], fidelity[known][None, None]
        self.sides, self.closed = (min(4, self.values.size),), True
        self.complete = self.count(self.fidelity > 0)[0] > 0

    def count(self, marks: Flags) -> NDArray[np.int16]:
        """How many marked elements each patch holds, as (channels, patches)."""
        total: Any = marks.swapaxes(0, 1).astype(np.int16)
        for axis, side in enumerate(self.sides, start=2):
            starts = _starts(total.shape[axis], side)
            total = sum(total.take(starts + shift, axis) for shift in range(side))
        return np.asarray(total).reshape(len(total), -1)

    def transform(self, chosen: Flags) -> Patches:
        """The chosen patches, thinned out evenly if they are many."""
        places = np.flatnonzero(chosen)
        most = max(_MOST_ELEMENTS // math.prod(self.sides), 1)
        if len(places) > most:
            places = places[np.arange(most) * len(places) // most]
        flat = self._cut(self.values, places)
        # Without its first element, a constant patch gives exact zeros. One product for all patches
        # would wake BLAS's threads, which then spin on the cores that the solves need.
        coefficients = ((flat - flat[..., :1])[..., None, :] @ _basis(self.sides))[..., 0, :]
        if self.fidelity is not None:
            coefficients /= np.sqrt(np.mean(1 / self._cut(self.fidelity, places), 2, keepdims=True))
        return Patches(coefficients, flat.mean(axis=2), self.sides)

    def _cut(self, array: Host, places: NDArray[np.intp]) -> Host:
        starts = [_starts(*pair) for pair in zip(array.shape[2:], self.sides, strict=True)]
        tile, *steps = np.unravel_index(places, (len(array), *map(len, starts)))
        windows = sliding_window_view(array, self.sides, axis=tuple(range(2, array.ndim)))
        corners = (start[step] for start, step in zip(starts, steps, strict=True))
        index: Any = (slice(None), tile, *corners)
        cut = windows.swapaxes(0, 1)[index]
        return np.ascontiguousarray(cut, np.float64).reshape(array.shape[1], len(places), -1)


@functools.lru_cache(maxsize=64)
def _starts(size: int, side: int) -> NDArray[np.intp]:
    return np.linspace(0, size - side, 2 * size // side - 1).round().astype(np.intp)


def blank_areas(values: Host) -> Flags | None:
    """The sites of every small constant block. Masked, padded or saturated, they have no noise."""
    axes = [axis for axis in range(2, values.ndim) if values.shape[axis] > 1]
    side = 3 if len(axes) > 1 else 4  # too many equal values for noise to give by chance
    blank = np.ones_like(values[:, :1], bool)
    shifts: dict[int, list[tuple[slice | int, ...]]] = {}
    for axis in axes:
        span = min(side, values.shape[axis])
        length = values.shape[axis] - span + 1
        shifts[axis] = [along(values.ndim, axis, slice(k, k + length)) for k in range(span)]
        first, *others = shifts[axis]
        flat = blank[first].copy()
        for shift in others:
            flat &= blank[shift] & (values[shift] == values[first]).all(axis=1, keepdims=True)
        if not flat.any():
            return None
        values, blank = values[first], flat
    for axis, parts in shifts.items():  # from each block's first corner to all of its sites
        shape = list(blank.shape)
        shape[axis] += len(parts) - 1
        corners, blank = blank, np.zeros(shape, bool)
        for shift in parts:
            blank[shift] |= corners
    return blank


def count_low(frequencies: int) -> int:
    """How many of these, from the lowest on, tell whether a patch is plain."""
    return frequencies - max(1, int(_HIGH * (frequencies + 1)))


@functools.lru_cache(maxsize=16)
def cosines(side: int) -> Host:
    """Orthonormal waves as columns. The first is made straight, so no other sees a slope."""
    places = np.arange(side) + 0.5
    waves = np.cos(np.pi * np.outer(places, np.arange(side)) / side)
    waves[:, 1:2] = side / 2 - places[:, None]
    return np.asarray(np.linalg.qr(waves)[0])


@functools.lru_cache(maxsize=16)
def frequencies(sides: tuple[int, ...]) -> tuple[Host, NDArray[np.intp]]:
    """Each coefficient's frequency along each axis, with 1 for Nyquist's, and its flat index."""
    waves = np.indices(sides).reshape(len(sides), -1) / np.array(sides)[:, None]
    order = np.argsort(waves.sum(axis=0), kind="stable")[1:]
    return waves[:, order], order


@functools.lru_cache(maxsize=16)
def _basis(sides: tuple[int, ...]) -> Host:
    basis: Any = np.ones((1, 1))
    for side in sides:
        basis = np.kron(basis, cosines(side))
    return np.ascontiguousarray(basis[:, frequencies(sides)[1]])
