"""Cut a grid into the windows of kernels/cuda/window.h, so that the least memory is moved."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from gputv._problem.regularizers.grid import GridRegularizer

MAX_DEPTH = 32  # as in tiles.cu
PLANE_THREADS = 512  # as in planes.cu
MAX_CHANNELS = 8  # each thread adds up all channels, which more of them would not repay
_SHORTEST_RUN, _LONGEST_RUN = 8, 64  # of planes, for one block

# Halos of these sizes keep a tile's rows on 16-byte boundaries where they can be.
_HALOS = (8, 4, 3, 2, 1)
# Narrower rows would waste much of each 32-byte sector that they touch.
_WIDTHS = (16, 24, 32, 40, 48, 64, 128, 256, 512)


class Cut(NamedTuple):
    """Along one axis, each window stores ``kept`` sites that lie ``halo`` from its start."""

    halo: int
    kept: int
    windows: int


@dataclass(frozen=True)
class Tiling:
    """The shape of a block, the cut of each axis, and the most iterations in one launch.

    ``loaded`` is the number of sites that a block loads for each one that it stores.
    """

    block: tuple[int, int, int]
    cuts: tuple[Cut, ...]
    depth: int
    loaded: float

    @property
    def blocks(self) -> int:
        """Blocks for one item."""
        return math.prod(cut.windows for cut in self.cuts)

    def values_moved(self, components: int) -> float:
        """Values read and written in global memory, per element and iteration, halos counted."""
        state = 1 + components
        return ((state + 1) * self.loaded + state) / self.depth


def _cut(length: int, window: int, periodic: bool, before: int, after: int) -> Cut | None:
    """None if the halos leave nothing to keep."""
    if length == window or (length < window and not periodic):
        return Cut(0, window, 1)
    kept = window - before - after
    return Cut(before, kept, math.ceil(length / kept)) if kept > 0 else None


def _blocks(
    shape: tuple[int, ...], channels: int, threads: int, rows: int, halos: int
) -> Iterator[tuple[int, int, int]]:
    """Candidate blocks: as tall as the threads allow, or just tall enough for the grid."""
    height, width = shape
    for columns in dict.fromkeys((width, *_WIDTHS)):
        most = threads // (columns * channels)
        for tall in (height, height + halos) if most else ():
            yield columns, min(most, math.ceil(tall / rows)), channels


def _windows(
    shape: tuple[int, ...], periodic: bool, channels: int, threads: int, rows: int, *halos: int
) -> Iterator[Tiling]:
    """The ways to cover a plane, for one iteration, with these halos before and after."""
    for block in _blocks(shape, channels, threads, rows, sum(halos)):
        height, width = block[1] * rows, block[0]
        down = _cut(shape[0], height, periodic, *halos)
        across = _cut(shape[1], width, periodic, *halos)
        if down is not None and across is not None:
            loaded = down.windows * height * across.windows * width / math.prod(shape)
            yield Tiling(block, (down, across), 1, loaded)


@functools.lru_cache(maxsize=256)
def tile_image(grid: GridRegularizer, channels: int, rows: int, threads: int) -> Tiling:
    """The best tiling for tiles.cu, built for ``threads`` threads of ``rows`` sites each.

    The first iteration spoils ``sides`` sites at a tile's rim and each later one spoils one more,
    or two where one group of the dual joins the differences on both sides of a site.
    """
    shape, periodic, sides = grid.sites, grid.periodic, grid.sides
    speed = 2 if sides > grid.groups else 1
    tilings = []
    for halo in (speed * steps for steps in _HALOS if speed * steps >= sides):
        depth = 1 + (halo - sides) // speed
        for tiling in _windows(shape, periodic, channels, threads, rows, halo, halo):
            whole = not any(cut.halo for cut in tiling.cuts)
            tilings.append(replace(tiling, depth=MAX_DEPTH if whole else depth))
    # Halos are computed too, and one site's iteration takes about as long as moving one value.
    return min(tilings, key=lambda tiling: tiling.values_moved(2 * sides) + tiling.loaded)


@functools.lru_cache(maxsize=256)
def tile_volume(grid: GridRegularizer, channels: int, wanted_blocks: int) -> Tiling:
    """The best tiling for planes.cu. Runs of planes are shortened to give ``wanted_blocks``."""
    shape, periodic, sides = grid.sites, grid.periodic, grid.sides
    candidates = _windows(shape[1:], periodic, channels, PLANE_THREADS, 1, sides - 1, 1)
    plane = min(candidates, key=_fetched)
    run = min(max(shape[0] * plane.blocks // wanted_blocks, _SHORTEST_RUN), _LONGEST_RUN)
    runs = math.ceil(shape[0] / run)
    # Where two runs meet, `sides` planes are loaded twice.
    planes = shape[0] + sides * (runs if periodic else runs - 1)
    cuts = Cut(0, run, runs), *plane.cuts
    return replace(plane, cuts=cuts, loaded=plane.loaded * planes / shape[0])


def _fetched(plane: Tiling) -> float:
    """`loaded`, and the 8 or so needless values that a row fetches if it starts inside a sector."""
    needless = 8 if plane.cuts[1].windows > 1 else 0
    return plane.loaded * (1 + needless / plane.block[0])
