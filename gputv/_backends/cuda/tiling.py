"""Cut a grid into the windows of kernels/cuda/window.h, so that the least memory is moved."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from gputv._problem.regularizers.grid import GridRegularizer

MAX_DEPTH = 32  # as in tiles.cu
PLANE_THREADS = 512  # as in planes.cu and wavefront.cu
MAX_CHANNELS = 8  # each thread adds up all channels, which more of them would not repay
_LONGEST_RUN = 128  # of planes, for one block; its halos are then under 5% of what it loads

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

    ``loaded`` is the number of sites of a plane that a block loads for each one that it stores, and
    ``planes_loaded`` the same for the planes of a volume.
    """

    block: tuple[int, int, int]
    cuts: tuple[Cut, ...]
    depth: int
    loaded: float
    planes_loaded: float = 1.0

    @property
    def blocks(self) -> int:
        """Blocks for one item."""
        return math.prod(cut.windows for cut in self.cuts)

    def values_moved(self, components: int) -> float:
        """Values read and written in global memory, per element and iteration, halos counted."""
        state = 1 + components
        return ((state + 1) * self.loaded * self.planes_loaded + state) / self.depth

    def cost(self, components: int) -> float:
        """Halos are computed too, and a site's iteration takes about as long as moving a value.

        Runs of planes are left out. Only a small volume has short ones, and its time goes into
        launches, of which the deeper tiling has fewer.
        """
        return replace(self, planes_loaded=1.0).values_moved(components) + self.loaded


def _cut(length: int, window: int, periodic: bool, before: int, after: int) -> Cut | None:
    """None if the halos leave nothing to keep."""
    if length == window or (length < window and not periodic):
        return Cut(0, window, 1)
    kept = window - before - after
    return Cut(before, kept, math.ceil(length / kept)) if kept > 0 else None


def _blocks(
    shape: tuple[int, ...], channels: int, threads: int, rows: int, halos: int, trim: bool
) -> Iterator[tuple[int, int, int]]:
    """Candidate blocks: as tall as the threads allow, or just tall enough for the grid.

    With `trim` they are no wider than their number across the grid requires.
    """
    height, width = shape
    for columns in dict.fromkeys((width, *_WIDTHS)):
        if trim and halos < columns < width:
            columns = halos + math.ceil(width / math.ceil(width / (columns - halos)))
        most = threads // (columns * channels)
        for tall in (height, height + halos) if most else ():
            yield columns, min(most, math.ceil(tall / rows)), channels


def _windows(
    grid: GridRegularizer, channels: int, threads: int, rows: int, *halos: int, trim: bool = False
) -> Iterator[Tiling]:
    """The ways to cover the last two axes, for one iteration, with these halos before and after."""
    shape, periodic = grid.sites[-2:], grid.periodic
    for block in _blocks(shape, channels, threads, rows, sum(halos), trim):
        height, width = block[1] * rows, block[0]
        down = _cut(shape[0], height, periodic, *halos)
        across = _cut(shape[1], width, periodic, *halos)
        if down is not None and across is not None:
            loaded = down.windows * height * across.windows * width / math.prod(shape)
            yield Tiling(block, (down, across), 1, loaded)


def reach(grid: GridRegularizer, depth: int) -> int:
    """How many sites at a window's rim this many iterations spoil.

    The first spoils ``sides`` sites and each later one spoils one more, or two where one group of
    the dual joins the differences on both sides of a site.
    """
    return grid.sides + (depth - 1) * (2 if grid.sides > grid.groups else 1)


@functools.lru_cache(maxsize=256)
def tile_image(grid: GridRegularizer, channels: int, rows: int, threads: int) -> Tiling:
    """The best tiling for tiles.cu, built for ``threads`` threads of ``rows`` sites each."""
    depths = {reach(grid, depth): depth for depth in range(1, MAX_DEPTH)}
    speed = reach(grid, 2) - reach(grid, 1)
    tilings = []
    for halo in (speed * steps for steps in _HALOS if speed * steps in depths):
        for tiling in _windows(grid, channels, threads, rows, halo, halo):
            whole = not any(cut.halo for cut in tiling.cuts)
            tilings.append(replace(tiling, depth=MAX_DEPTH if whole else depths[halo]))
    return min(tilings, key=lambda tiling: tiling.cost(2 * grid.sides))


@functools.lru_cache(maxsize=256)
def tile_planes(grid: GridRegularizer, channels: int, multiprocessors: float) -> Tiling:
    """The best tiling for planes.cu, where one item has this many multiprocessors."""
    *frames, planes, _, _ = grid.sites
    halos = grid.sides - 1, 1
    window = min(_windows(grid, channels, PLANE_THREADS, 1, *halos), key=_fetched)
    window = replace(window, cuts=(*(Cut(0, 1, count) for count in frames), *window.cuts))
    # Two of its blocks may share a multiprocessor.
    return _in_runs(window, planes, grid.periodic, halos, 2 * multiprocessors)


@functools.lru_cache(maxsize=256)
def tile_wavefront(
    grid: GridRegularizer, channels: int, multiprocessors: float, rows: int, depth: int
) -> Tiling | None:
    """The same for wavefront.cu with ``rows`` sites a thread. None if the halos fill a block."""
    halos = (reach(grid, depth),) * 2
    windows = _windows(grid, channels, PLANE_THREADS, rows, *halos, trim=True)
    if (window := min(windows, key=_fetched, default=None)) is None:
        return None
    window = replace(window, depth=depth)
    return _in_runs(window, grid.sites[0], grid.periodic, halos, multiprocessors)


def _in_runs(
    window: Tiling, planes: int, periodic: bool, halos: tuple[int, int], full_blocks: float
) -> Tiling:
    """Cut the planes into runs, for a device that holds this many blocks of the largest size.

    A long run loads its halos less often, but blocks run in waves and the last wave should be full.
    """
    at_once = full_blocks * (PLANE_THREADS // math.prod(window.block))

    def duration(run: int) -> int:
        return math.ceil(window.blocks * math.ceil(planes / run) / at_once) * (run + sum(halos))

    run = min(range(min(planes, _LONGEST_RUN), 0, -1), key=duration)
    runs = math.ceil(planes / run)
    loaded = planes + sum(halos) * (runs if periodic else runs - 1)
    cuts = *window.cuts[:-2], Cut(halos[0], run, runs), *window.cuts[-2:]
    return replace(window, cuts=cuts, planes_loaded=loaded / planes)


def _fetched(plane: Tiling) -> float:
    """`loaded`, and the 8 or so needless values that a row fetches if it starts inside a sector."""
    needless = 8 if plane.cuts[1].windows > 1 else 0
    return plane.loaded * (1 + needless / plane.block[0])
