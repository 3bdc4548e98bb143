"""The iteration on a GPU: kernels/cuda/tiles.cu, wavefront.cu, planes.cu and sites.cu."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gputv._backends.cuda import tiling, tuning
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

_INT_LIMIT = 2**30  # windows have 32-bit coordinates, and 32-bit offsets within a plane

# A compiler fuses a product and a sum where it sees fit, which may differ between two kernels, or
# between two levels of one. Without that, a volume gets the same numbers at every depth.
_UNFUSED = ("--fmad=false",)


class Route(NamedTuple):
    """A kernel's variant and how it covers one item. `depth` is the most iterations per launch."""

    kernel: Kernel
    variant: Variant
    blocks: int
    block: tuple[int, ...]
    depth: int
    arguments: tuple[Any, ...]
    cost: float = math.inf  # of an iteration, by the geometry


def _tile_variant(real: str, stencil: str, general: bool) -> Variant:
    """Real, Tv, General, Rows and Threads: the most rows that fit 128 registers and 48 KiB."""
    kind, _ = STENCILS[stencil]
    if real == "float" and kind.sides == 1 and not general:
        return real, stencil, "false", "16" if kind.name == "isotropic" else "12", "256"
    rows = (8 if kind.sides == 1 else 6) // (1 if real == "float" else 2)
    return real, stencil, "true", str(rows), "512"


def _wavefront_variant(real: str, stencil: str, general: bool) -> Variant | None:
    """Real, Tv, General, Rows and Depth: the most rows and levels that fit 128 registers."""
    kind, _ = STENCILS[stencil]
    if kind.sides == 2:
        return (real, stencil, "true", "1", "2") if real == "float" else None
    rows, depth = (3, 3) if real == "float" else (2, 2)
    return real, stencil, str(general).lower(), str(rows - general), str(depth)


def _planes_fit(real: str, stencil: str) -> bool:
    """Whether planes.cu fits 128 registers."""
    kind, dims = STENCILS[stencil]
    return (real, kind.sides, dims) != ("double", 2, 4)


def _windowed(kernel: Kernel, variant: Variant, cut: tiling.Tiling) -> Route:
    kind, dims = STENCILS[variant[1]]
    cuts = tuple(np.array(tuple(axis), CUT) for axis in cut.cuts[-3:])  # frames are not cut
    cost = cut.cost(kind.sides * dims)
    return Route(kernel, variant, cut.blocks, cut.block, cut.depth, cuts, cost)


def _multiprocessors(problem: Problem) -> float:
    """For each item."""
    return float(problem.data.device.attributes["MultiProcessorCount"] / problem.items)


def _by_tiles(problem: Problem, general: bool) -> Iterator[Route]:
    variant = _tile_variant(*types_of(problem, problem.grid), general)
    rows, threads = map(int, variant[3:])
    cut = tiling.tile_image(problem.grid, problem.data.shape[1], rows, threads)
    yield _windowed(TILES, variant, cut)


def _by_wavefront(problem: Problem, general: bool) -> Iterator[Route]:
    """A route for each depth, the deepest first."""
    grid, channels = problem.grid, problem.data.shape[1]
    if grid.dims == 3 and (variant := _wavefront_variant(*types_of(problem, grid), general)):
        rows, deepest = map(int, variant[3:])
        for depth in range(deepest, 1, -1):
            if cut := tiling.tile_wavefront(grid, channels, _multiprocessors(problem), rows, depth):
                yield _windowed(WAVEFRONT, variant, cut)


def _by_planes(problem: Problem, general: bool) -> Iterator[Route]:
    if _planes_fit(*(variant := types_of(problem, problem.grid))):
        cut = tiling.tile_planes(problem.grid, problem.data.shape[1], _multiprocessors(problem))
        yield _windowed(PLANES, variant, cut)


def _by_sites(problem: Problem, general: bool) -> Iterator[Route]:
    sites = math.prod(problem.grid.sites)
    threads = block_for(sites)
    parts = blocks_for(sites, threads)
    yield Route(SITES, types_of(problem, problem.grid), parts, (threads,), 1, (np.int32(parts),))


def routes_for(problem: Problem, general: bool) -> list[Route]:
    """The ways to iterate, which give the same numbers, with the cheapest by its geometry first.

    Only `general` builds take a box, a noise, a weight map or the fixed point.
    """
    grid, routes = problem.grid, []
    on_chip = grid.dims > 1 and problem.data.shape[1] <= tiling.MAX_CHANNELS // grid.sides
    if on_chip and max(*grid.sites, math.prod(grid.sites[1:][-2:])) < _INT_LIMIT:
        ways = [_by_tiles] if grid.dims == 2 else [_by_wavefront, _by_planes]
        routes = [route for way in ways for route in way(problem, general)]
    return sorted(routes or _by_sites(problem, general), key=lambda route: route.cost)


class Runner:
    """Launches a route, back and forth between the state and a spare one."""

    def __init__(self, problem: Problem, route: Route, launch: Launch) -> None:
        import cupy

        self.problem, self.route, self.launch = problem, route, launch
        dtype = problem.data.dtype
        self.spare = cupy.empty(problem.data.shape, dtype), cupy.empty(problem.dual_shape, dtype)
        self.table = cupy.empty(Schedule().table(problem).shape, dtype)
        self.arguments = *leading_arguments(problem, problem.grid, self.table), problem.weight_map
        self.uploaded: Any = None
        self.rivals: list[Route] = []  # to be timed before the first iteration

    def set_schedule(self, schedule: Schedule) -> None:
        self.rule = schedule.fixed_point, schedule.alternate
        table = schedule.table(self.problem).astype(self.table.dtype)
        if self.uploaded is None or not np.array_equal(table, self.uploaded):
            self.table.set(table)
            self.uploaded = table

    def advance(self, state: State, first: int, count: int) -> None:
        import cupy

        now = cupy.ascontiguousarray(state.primal), cupy.ascontiguousarray(state.dual)
        if self.rivals:
            self._take_fastest(now, first)
        for done in range(0, count, self.route.depth):
            turn = first + done, self.rule, min(self.route.depth, count - done), done == 0
            self._launch(self.route, self.launch, now, turn)
            now, self.spare = self.spare, now
            state.primal, state.dual = now

    def _launch(self, route: Route, launch: Launch, now: tuple[Array, Array], turn: Any) -> None:
        arguments = *self.arguments, *now, *self.spare, np.array(turn, TURN), *route.arguments
        launch((self.problem.items * route.blocks,), route.block, arguments)

    def _take_fastest(self, now: tuple[Array, Array], first: int) -> None:
        """A launch writes only the spare state, so the trials need no memory and leave no trace."""
        loaded = ((route, route.kernel.load(route.variant)) for route in self.rivals)
        usable = {route.depth: (route, launch) for route, launch in loaded if launch}
        trials = {
            depth: partial(self._launch, *usable[depth], now, (first, self.rule, depth, True))
            for depth in usable
        }
        builds = frozenset((route.variant, route.depth) for route, _ in usable.values())
        depth = tuning.fastest_depth((builds, self.problem.data.shape[1]), trials)
        (self.route, self.launch), self.rivals = usable[depth], []


def _needs_general(problem: Problem) -> bool:
    return not problem.plain or problem.weight_map is not None


def _runner(problem: Problem, general: bool) -> Iteration:
    routes = routes_for(problem, general)
    if (launch := routes[0].kernel.load(routes[0].variant)) is None:
        return ArrayIteration(problem)
    runner = Runner(problem, routes[0], launch)
    if len(routes) > 1 and problem.data.size >= tuning.TIMED_ELEMENTS:
        runner.rivals = routes
    return runner


class CudaIteration:
    """The schedule's rule has a say in the kernel's build, so `set_schedule` makes the runner."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.general: bool | None = None
        self.runner: Iteration

    def set_schedule(self, schedule: Schedule) -> None:
        general = schedule.fixed_point or _needs_general(self.problem)
        if general != self.general:
            self.general, self.runner = general, _runner(self.problem, general)
        self.runner.set_schedule(schedule)

    def advance(self, state: State, first: int, count: int) -> None:
        self.runner.advance(state, first, count)


def bind(problem: Problem) -> Iteration | None:
    if problem.grid.dims > MOST_AXES:
        return None
    route = routes_for(problem, _needs_general(problem))[0]
    return CudaIteration(problem) if route.kernel.load(route.variant) else None


def _check(
    way: Callable[[Problem, bool], Iterator[Route]], launch: Launch, variant: Variant
) -> Iterator[tuple[Array, Array]]:
    general = "false" not in variant
    for host in grid_cases(variant, general, mapped=general):
        problem, state, schedule = host.uploaded()
        runner = Runner(problem, next(way(problem, general)), launch)
        count = max(2, min(2 * runner.route.depth - 1, 8))  # a full launch, and a shorter one
        for iteration, iterate in ((runner, state), (ArrayIteration(host.problem), host.state)):
            iteration.set_schedule(schedule)
            iteration.advance(iterate, 1, count)
        yield state.primal, host.state.primal
        yield state.dual, host.state.dual


def _builds(variant: Callable[[str, str, bool], Variant | None], dims: int) -> tuple[Variant, ...]:
    """Without repeats: most types have only the general build."""
    builds = (variant(*pair, general) for pair in type_pairs(dims) for general in (False, True))
    return tuple(dict.fromkeys(build for build in builds if build))


TILES = Kernel(
    "tiles.cu", "gputv::advance_tiles", _builds(_tile_variant, 2), partial(_check, _by_tiles)
)
WAVEFRONT = Kernel(
    "wavefront.cu",
    "gputv::advance_wavefront",
    _builds(_wavefront_variant, 3),
    partial(_check, _by_wavefront),
    options=_UNFUSED,
)
PLANES = Kernel(
    "planes.cu",
    "gputv::advance_planes",
    tuple(pair for pair in type_pairs(3, 4) if _planes_fit(*pair)),
    partial(_check, _by_planes),
    options=_UNFUSED,
)
SITES = Kernel(
    "sites.cu", "gputv::advance_sites", type_pairs(1, 2, 3, 4), partial(_check, _by_sites)
)
