"""The blocks of a chunked array, and the windows of sites around them."""

import itertools
import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gputv._plan.layout import Layout

Chunks: TypeAlias = tuple[tuple[int, ...], ...]
Slices: TypeAlias = tuple[slice, ...]

BLOCK_ELEMENTS = 2**21
THINNEST = 32  # a thinner block would spend most of its time on its overlap

# What a task costs in this process and on a cluster, in iterations of one element.
_TASK_COST, _REMOTE_TASK_COST = 500_000, 4_000_000
_DEEPEST = 256
_SMALL_WINDOW = 2**19  # elements; up to here a window may be any multiple of its block
# More than a few blocks below this size cost their tasks and files rather than their elements.
_FEW_BLOCKS, _SMALL_BLOCK = 8, 2**18


class Piece(NamedTuple):
    """The sites `source` of a block are the sites `target` of a window."""

    block: int
    source: Slices
    target: Slices


class Window(NamedTuple):
    """A block's sites, its `core`, with a halo wherever the array goes on."""

    sites: tuple[int, ...]
    core: Slices
    cut: tuple[tuple[bool, bool], ...]  # whether the array goes on below and above, on each axis
    pieces: tuple[Piece, ...]


@dataclass(frozen=True)
class Chunking:
    """Blocks are numbered in the C order of the caller's axes, as Dask's chunks are."""

    layout: Layout
    chunks: Chunks
    periodic: bool = False

    @cached_property
    def counts(self) -> tuple[int, ...]:
        return tuple(map(len, self.chunks))

    @cached_property
    def places(self) -> list[tuple[int, ...]]:
        """Each block's position among the chunks."""
        return list(np.ndindex(self.counts))

    @property
    def blocks(self) -> range:
        return range(len(self.places))

    @cached_property
    def _edges(self) -> list[list[int]]:
        return [[0, *itertools.accumulate(sizes)] for sizes in self.chunks]

    @cached_property
    def _items(self) -> NDArray[np.intp]:
        return np.arange(math.prod(self.layout.item_shape)).reshape(self.layout.item_shape)

    def region(self, block: int) -> Slices:
        """Where the block lies in the caller's array."""
        place = self.places[block]
        return tuple(slice(*edges[k : k + 2]) for edges, k in zip(self._edges, place, strict=True))

    def layout_of(self, block: int) -> Layout:
        return replace(self.layout, shape=lengths(self.region(block)))

    def items(self, block: int) -> NDArray[np.intp]:
        """The items of the batch that the block holds a part of."""
        batch = self.layout.batch_axes
        region = (part if k in batch else slice(None) for k, part in enumerate(self.region(block)))
        return self._items[tuple(region)].reshape(-1)

    def window(self, block: int, halo: int) -> Window:
        """The block with `halo` sites around it, and the pieces of blocks that fill it."""
        place, axes = self.places[block], self.layout.site_axes
        if not axes:
            only = (slice(0, 1),)
            return Window((1,), only, ((False, False),), (Piece(block, only, only),))
        spans = [self._span(axis, place[axis], halo) for axis in axes]
        runs = [overlaps(self._edges[axis], span) for axis, span in zip(axes, spans, strict=True)]
        strides = [math.prod(self.counts[axis + 1 :]) for axis in axes]
        first = block - sum(place[axis] * step for axis, step in zip(axes, strides, strict=True))
        pieces = []
        for combination in itertools.product(*runs):
            at, source, target = zip(*combination, strict=True)
            number = first + sum(k * step for k, step in zip(at, strides, strict=True))
            pieces.append(Piece(number, source, target))
        region, core, cut = self.region(block), [], []
        for axis, (start, stop) in zip(axes, spans, strict=True):
            core.append(slice(region[axis].start - start, region[axis].stop - start))
            cut.append((start > 0, stop < self.layout.shape[axis]))
        sites = tuple(stop - start for start, stop in spans)
        pieces.sort(key=lambda piece: piece.block != block)  # a task runs on its first piece's GPU
        return Window(sites, tuple(core), tuple(cut), tuple(pieces))

    def _span(self, axis: int, index: int, halo: int) -> tuple[int, int]:
        start, stop = self._edges[axis][index : index + 2]
        if self.periodic and self.counts[axis] > 1:
            return start - halo, stop + halo
        return max(start - halo, 0), min(stop + halo, self.layout.shape[axis])

    def depth(
        self, sides: int, exchange: float, remote: bool = False, largest: float = math.inf
    ) -> int:
        """The iterations in a round that cost the least for each iteration.

        A deep round repeats work in its wide halo. A shallow one repeats the exchange, which
        costs as much as `exchange` iterations. A window of a large block is at most twice its size,
        and none has more than `largest` elements if one iteration allows that.
        """
        axes, shape = self.layout.site_axes, self.layout.shape
        per_site = math.prod(shape) / math.prod(self.layout.sites)

        in_block = math.prod(max(c) for k, c in enumerate(self.chunks) if k not in axes)

        def widths(axis: int, depth: int) -> list[int]:
            spans = (self._span(axis, k, halo_for(depth, sides)) for k in range(self.counts[axis]))
            return [stop - start for start, stop in spans]

        best, least, blocks = 1, math.inf, len(self.blocks)
        tasks = blocks * (_REMOTE_TASK_COST if remote else _TASK_COST)
        for depth in range(1, _DEEPEST + 1):
            windows = [widths(axis, depth) for axis in axes]
            size = per_site * math.prod(map(sum, windows))
            too_wide = in_block * math.prod(map(max, windows)) > largest
            if too_wide or size > max(2 * math.prod(shape), blocks * _SMALL_WINDOW):
                break
            if (cost := ((depth + exchange) * size + tasks) / depth) < least:
                best, least = depth, cost
        return best


def overlaps(edges: Sequence[int], span: tuple[int, int]) -> list[tuple[int, slice, slice]]:
    """The chunks between `edges` that a span meets, however thin they are or often it wraps.

    Each is given as its index, the part of it that is met, and where that lies in the span.
    """
    start, stop = span
    runs, at = [], start
    while at < stop:
        wrapped = at % edges[-1]
        index = bisect_right(edges, wrapped) - 1
        offset, length = wrapped - edges[index], min(edges[index + 1] - wrapped, stop - at)
        runs.append((index, slice(offset, offset + length), slice(at - start, at - start + length)))
        at += length
    return runs


def halo_for(iterations: int, sides: int) -> int:
    """An iteration carries the damage of a cut `sides` sites inward; the cut itself spoils one."""
    return sides * iterations + 1


def lengths(slices: Slices) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in slices)


def whole_channels(layout: Layout, chunks: Chunks) -> Chunks:
    """The chunks without the empty ones, and with coupled channels together."""
    return tuple(
        (sum(sizes),) if axis == layout.channel_axis else tuple(filter(None, sizes))
        for axis, sizes in enumerate(chunks)
    )


def thickened(layout: Layout, chunks: Chunks) -> Chunks:
    """Join thin chunks along the smoothed axes, and cut others so that blocks do not grow."""
    blocks = list(chunks)
    for axis in layout.site_axes:
        blocks[axis] = _joined(chunks[axis])
    allowed = max(math.prod(map(max, chunks)), BLOCK_ELEMENTS)
    while math.prod(map(max, blocks)) > allowed:
        axis = max(layout.site_axes, key=lambda axis: max(blocks[axis]))
        if max(blocks[axis]) < 2 * THINNEST:
            break
        blocks[axis] = tuple(part for size in blocks[axis] for part in _halves(size))
    return tuple(blocks)


def grown(layout: Layout, chunks: Chunks, fewest: float) -> Chunks:
    """Join small blocks in pairs, which shrinks the share of halos, while `fewest` remain."""
    while cut := [axis for axis in layout.site_axes if len(chunks[axis]) > 1]:
        axis = min(reversed(cut), key=lambda axis: max(chunks[axis]))
        pairs = tuple(sum(chunks[axis][k : k + 2]) for k in range(0, len(chunks[axis]), 2))
        larger = (*chunks[:axis], pairs, *chunks[axis + 1 :])
        if math.prod(map(len, larger)) < fewest or math.prod(map(max, larger)) > BLOCK_ELEMENTS:
            break
        chunks = larger
    return chunks


def _joined(sizes: Sequence[int]) -> tuple[int, ...]:
    joined: list[int] = []
    for size in sizes:
        if joined and joined[-1] < THINNEST and size < THINNEST:
            joined[-1] += size
        else:
            joined.append(size)
    return tuple(joined)


def _halves(size: int) -> tuple[int, ...]:
    return (size,) if size < 2 * THINNEST else (size - size // 2, size // 2)


def is_too_small(block: Sequence[int], shape: Sequence[int]) -> bool:
    """Whether such blocks had better be joined."""
    count = math.prod(math.ceil(n / size) for n, size in zip(shape, block, strict=True))
    return count > _FEW_BLOCKS and math.prod(block) < _SMALL_BLOCK


def default_block(layout: Layout, stored: Sequence[int]) -> tuple[int, ...]:
    """About `BLOCK_ELEMENTS`: whole items if they fit, or else a cube, in whole `stored` chunks."""
    shape, block = layout.shape, [1] * len(layout.shape)
    if layout.channel_axis is not None:
        block[layout.channel_axis] = shape[layout.channel_axis]
    fits = math.prod(block) * math.prod(layout.sites) <= 2 * BLOCK_ELEMENTS
    for done, axis in enumerate(sorted(layout.site_axes, key=shape.__getitem__)):
        room = BLOCK_ELEMENTS / math.prod(block)
        edge = max(round(room ** (1 / (len(layout.site_axes) - done))), THINNEST)
        if stored[axis] <= 1.25 * edge:
            edge = max(edge // stored[axis], 1) * stored[axis]
        block[axis] = shape[axis] if fits else min(edge, shape[axis])
    for axis in reversed(layout.batch_axes):
        block[axis] = min(max(BLOCK_ELEMENTS // math.prod(block), 1), shape[axis])
    return tuple(block)
