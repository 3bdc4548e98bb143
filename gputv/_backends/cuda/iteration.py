"""The iteration on a GPU: kernels/cuda/tiles.cu, planes.cu and sites.cu."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gputv._backends.cuda import tiling
from gputv._backends.cuda.arguments import (
    CUT,
    MOST_AXES,
    STENCILS,
    TURN,
    leading_arguments,
    type_pairs,
    types_of,
)
from gputv._backends.cuda.blocks import block_for, blocks_for
from gputv._backends.cuda.cases import grid_cases
from gputv._backends.cuda.kernel import Kernel, Launch, Variant
from gputv._backends.reference.iteration import ArrayIteration, Iteration, Schedule
from gputv._base.arrays import Array
from gputv._problem.problem import Problem, State
from gputv._problem.regularizers.grid import GridRegularizer

_INT_LIMIT = 2**30  # windows have 32-bit coordinates, and 32-bit offsets within a plane
_BLOCKS_PER_MULTIPROCESSOR = 8  # several waves, so that the last, partial one costs little


class Route(NamedTuple):
    """A kernel's variant and how it covers one item. `depth` is the most iterations per launch."""

    kernel: Kernel
    variant: Variant
    blocks: int
    block: tuple[int, ...]
    depth: int
    arguments: tuple[Any, ...]


def _tile_variant(real: str, stencil: str, general: bool) -> Variant:
    """Real, Tv, General, Rows and Threads: the most rows that fit 128 registers and 48 KiB."""
    kind, _ = STENCILS[stencil]
    if real == "float" and kind.sides == 1 and not general:
        return real, stencil, "false", "16" if kind.name == "isotropic" else "12", "256"
    rows = (8 if kind.sides == 1 else 6) // (1 if real == "float" else 2)
    return real, stencil, "true", str(rows), "512"


def _windowed(kernel: Kernel, variant: Variant, cut: tiling.Tiling) -> Route:
    cuts = tuple(np.array(tuple(axis), CUT) for axis in cut.cuts)
    return Route(kernel, variant, cut.blocks, cut.block, cut.depth, cuts)


def _by_tiles(problem: Problem, grid: GridRegularizer, general: bool) -> Route:
    variant = _tile_variant(*types_of(problem, grid), general)
    rows, threads = map(int, variant[3:])
    cut = tiling.tile_image(grid, problem.data.shape[1], rows, threads)
    return _windowed(TILES, variant, cut)


def _by_planes(problem: Problem, grid: GridRegularizer, general: bool) -> Route:
    multiprocessors = problem.data.device.attributes["MultiProcessorCount"]
    wanted = math.ceil(_BLOCKS_PER_MULTIPROCESSOR * multiprocessors / problem.items)
    cut = tiling.tile_volume(grid, problem.data.shape[1], wanted)
    return _windowed(PLANES, types_of(problem, grid), cut)


def _by_sites(problem: Problem, grid: GridRegularizer, general: bool) -> Route:
    sites = math.prod(grid.sites)
    threads = block_for(sites)
    parts = blocks_for(sites, threads)
    return Route(SITES, types_of(problem, grid), parts, (threads,), 1, (np.int32(parts),))


def route_for(problem: Problem, grid: GridRegularizer, general: bool) -> Route:
    """The fastest way to iterate. Only `general` builds take a box, a noise or the fixed point."""
    on_chip = grid.dims > 1 and problem.data.shape[1] <= tiling.MAX_CHANNELS // grid.sides
    if not on_chip or max(grid.sites[0], math.prod(grid.sites[1:])) >= _INT_LIMIT:
        return _by_sites(problem, grid, general)
    return (_by_tiles if grid.dims == 2 else _by_planes)(problem, grid, general)


class Runner:
    """Launches one route, back and forth between the state and a spare one."""

    def __init__(
        self, problem: Problem, grid: GridRegularizer, route: Route, launch: Launch
    ) -> None:
        import cupy

        self.problem, self.route, self.launch = problem, route, launch
        dtype = problem.data.dtype
        self.spare = cupy.empty(problem.data.shape, dtype), cupy.empty(problem.dual_shape, dtype)
        self.table = cupy.empty(Schedule().table(problem).shape, dtype)
        self.arguments = leading_arguments(problem, grid, self.table)
        self.uploaded: Any = None

    def set_schedule(self, schedule: Schedule) -> None:
        self.rule = schedule.fixed_point, schedule.alternate
        table = schedule.table(self.problem).astype(self.table.dtype)
        if self.uploaded is None or not np.array_equal(table, self.uploaded):
            self.table.set(table)
            self.uploaded = table

    def advance(self, state: State, first: int, count: int) -> None:
        import cupy

        route, done = self.route, 0
        grid = (self.problem.items * route.blocks,)
        while done < count:
            depth = min(route.depth, count - done)
            turn = np.array((first + done, self.rule, depth, done == 0), TURN)
            now = cupy.ascontiguousarray(state.primal), cupy.ascontiguousarray(state.dual)
            self.launch(
                grid, route.block, (*self.arguments, *now, *self.spare, turn, *route.arguments)
            )
            (state.primal, state.dual), self.spare = self.spare, now
            done += depth


class CudaIteration:
    """The schedule's rule has a say in the kernel's build, so `set_schedule` makes the runner."""

    def __init__(self, problem: Problem, grid: GridRegularizer) -> None:
        self.problem, self.grid = problem, grid
        self.general: bool | None = None
        self.runner: Iteration

    def set_schedule(self, schedule: Schedule) -> None:
        problem, general = self.problem, schedule.fixed_point or not self.problem.plain
        if general != self.general:
            self.general, route = general, route_for(problem, self.grid, general)
            launch = route.kernel.load(route.variant)
            self.runner = (
                Runner(problem, self.grid, route, launch) if launch else ArrayIteration(problem)
            )
        self.runner.set_schedule(schedule)

    def advance(self, state: State, first: int, count: int) -> None:
        self.runner.advance(state, first, count)


def bind(problem: Problem) -> Iteration | None:
    if (grid := problem.grid).dims > MOST_AXES:
        return None
    route = route_for(problem, grid, general=not problem.plain)
    return CudaIteration(problem, grid) if route.kernel.load(route.variant) else None


def _check(choose: Any, launch: Launch, variant: Variant) -> Iterator[tuple[Array, Array]]:
    general = "false" not in variant  # only the tiles have a build that is not
    for host in grid_cases(variant, general):
        problem, state, schedule = host.uploaded()
        grid = problem.grid
        runner = Runner(problem, grid, choose(problem, grid, general), launch)
        for iteration, iterate in ((runner, state), (ArrayIteration(host.problem), host.state)):
            iteration.set_schedule(schedule)
            iteration.advance(iterate, 1, max(2, min(runner.route.depth, 8)))
        yield state.primal, host.state.primal
        yield state.dual, host.state.dual


# Without repeats: most types have only the general build.
_TILE_BUILDS = dict.fromkeys(
    _tile_variant(*pair, general) for pair in type_pairs(2) for general in (False, True)
)

TILES = Kernel("tiles.cu", "gputv::advance_tiles", tuple(_TILE_BUILDS), partial(_check, _by_tiles))
PLANES = Kernel("planes.cu", "gputv::advance_planes", type_pairs(3), partial(_check, _by_planes))
SITES = Kernel("sites.cu", "gputv::advance_sites", type_pairs(1, 2, 3), partial(_check, _by_sites))
