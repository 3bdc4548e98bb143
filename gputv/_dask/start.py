"""Where a solve on blocks starts: from an earlier state, or from coarser grids.

For those, each block is halved by itself, and one of odd length is stretched a little. That changes
only the start, never the answer.
"""

import math
from dataclasses import replace

import dask.array as da
import numpy as np

from gputv._base.arrays import Array, namespace
from gputv._base.options import Control
from gputv._base.result import Result
from gputv._dask.block import Block, Volume, assemble, stand_in
from gputv._dask.chunking import Chunking
from gputv._dask.constant import try_constant
from gputv._dask.rounds import Rounds
from gputv._dask.store import Field, Held, Pass, Store
from gputv._plan import exchange
from gputv._plan.layout import Layout
from gputv._problem.problem import State
from gputv._problem.regularizers.grid import GridRegularizer
from gputv._solvers.coarsening import coarsen
from gputv._solvers.loop import minimise
from gputv._solvers.multiscale import coarse_control, is_worthwhile, refine, should_try_constant
from gputv._solvers.start import solve_zero_weights

_SMALLEST_BLOCK = 2**15  # below this a round costs its tasks, however few the elements
_VOTERS = 5


def warm_start(volume: Volume, store: Store, init: Result, x: da.Array, dual: da.Array) -> Field:
    """The feasible state nearest to an earlier result."""
    chunking, sources, work = volume.chunking, (Field.of(x), Field.of(dual)), Pass("reading init")
    for block in chunking.blocks:
        work.add(_gather, chunking.layout_of(block), *(work.read(s, block) for s in sources))
    given, work = store.keep("init", work), Pass("starting")
    bare = replace(init, x=None, dual=None)
    for block in chunking.blocks:
        # Without a halo, the links between blocks would count as absent.
        pieces = work.read_pieces(given, chunking.window(block, 1).pieces, size=0)
        volume.visit(work, block, 1, None, _warm, bare, pieces)
    return store.round(lambda: work, len(chunking.blocks))


def _gather(layout: Layout, x: Array, dual: Array) -> Held:
    parts = [layout.gather(dual[index, ...]) for index in range(dual.shape[0])]
    return layout.gather(x), namespace(dual).stack(parts)


def _warm(block: Block, init: Result, pieces: list[Held]) -> Held:
    x, dual = (assemble(pieces, index, block.window) for index in (0, 1))
    layout = Layout(tuple(x.shape), tuple(range(2, x.ndim)), 1)
    init = replace(init, x=x, dual=dual)
    block.state = exchange.warm_start(block.problem, layout, init, block.backend)
    solve_zero_weights(block.problem, block.state)
    return block.held()


def feasible_start(volume: Volume, store: Store, state: Field | None) -> Field:
    """The feasible state nearest to any other."""
    work = volume.visit_all("starting", 1, state, _feasible)
    return store.round(lambda: work, len(volume.chunking.blocks))


def _feasible(block: Block) -> Held:
    problem, state = block.problem, block.state
    state.primal[...] = problem.confine(state.primal)
    state.dual[...] = block.regularizer.project(state.dual, problem.radius)
    return block.held()


def initialize(rounds: Rounds, control: Control, asked: str) -> int:
    """Improve the state before the loop takes it; return the work, in iterations on this grid.

    `asked` is the method as the caller named it.
    """
    flat = np.zeros(1, bool)
    if should_try_constant(rounds.volume.problem, control):
        rounds.state, flat = try_constant(rounds.volume, rounds.store, rounds.state)
    wanted = not control.counted if control.multiscale is None else control.multiscale
    if flat.all() or control.init is not None or not wanted:
        return 0
    spent = _start_coarse(rounds, control, asked, level=1)
    if spent and flat.any():
        rounds.state, _ = try_constant(rounds.volume, rounds.store, rounds.state)
    return spent


def _start_coarse(fine: Rounds, control: Control, asked: str, level: int) -> int:
    volume, store = fine.volume, fine.store
    chunking = _halved(volume)
    forced = bool(control.multiscale) and level == 1
    if chunking is None or control.limit < 2 or not (forced or _worthwhile(fine, asked)):
        return 0

    coarse = Rounds(_coarsened(fine, chunking, level), store, label="coarse iterations")
    sites = chunking.layout.sites
    control = coarse_control(control, volume.problem.grid, coarse.volume.problem.grid)
    spent = _start_coarse(coarse, control, asked, level + 1)
    run = minimise(coarse.start(control, spent), State(None, None))

    def refining() -> Pass:
        work = Pass("refining")
        for block in chunking.blocks:
            grid = replace(volume.problem.grid, sites=volume.chunking.layout_of(block).sites)
            coarse.volume.visit(work, block, 1, coarse.state, _refine, grid)
        return work

    fine.state = store.round(refining, len(chunking.blocks))
    if volume.map_factor is not None:  # `_refine` knows only the largest weight
        fine.state = feasible_start(volume, store, fine.state)
    return math.ceil(run.iterations * math.prod(sites) / math.prod(volume.problem.grid.sites)) + 1


def _halved(volume: Volume) -> Chunking | None:
    chunking, grid = volume.chunking, volume.problem.grid
    if (coarse := grid.coarser()) is None:
        return None
    chunks = list(chunking.chunks)
    for axis, old, new in zip(chunking.layout.site_axes, grid.sites, coarse.sites, strict=True):
        if new < old:
            chunks[axis] = tuple((size + 1) // 2 for size in chunks[axis])
    layout = replace(chunking.layout, shape=tuple(map(sum, chunks)))
    return None if layout == chunking.layout else Chunking(layout, tuple(chunks), chunking.periodic)


def _worthwhile(fine: Rounds, asked: str) -> bool:
    """Whether the coarse start pays, in the view of most of a few evenly spread blocks."""
    volume, blocks = fine.volume, len(fine.volume.chunking.blocks)
    if math.prod(map(max, volume.chunking.chunks)) < _SMALLEST_BLOCK:
        return False

    def votes() -> list[bool]:
        work, method = Pass("surveying"), Control(asked)
        for block in {(2 * k + 1) * blocks // (2 * _VOTERS) for k in range(_VOTERS)}:
            volume.visit(work, block, 0, None, _vote, method)
        return fine.store.collect(work)

    return bool(fine.store.recorded(votes).mean() >= 0.5)


def _vote(block: Block, control: Control) -> bool:
    return is_worthwhile(block.problem, block.regularizer, control)


def _coarsened(fine: Rounds, chunking: Chunking, level: int) -> Volume:
    volume, problem, work = fine.volume, fine.volume.problem, Pass("coarsening")
    for block in chunking.blocks:
        volume.visit(work, block, 0, None, _coarsen, chunking.layout_of(block).sites)
    data = fine.store.keep(f"data{level}", work, lasting=True)
    grid, sites = problem.grid, chunking.layout.sites
    scale = tuple(s * new / old for s, new, old in zip(grid.scale, sites, grid.sites, strict=True))
    shape = (*problem.data.shape[:2], *sites)
    coarse = replace(
        problem,
        data=stand_in(shape, problem.data.dtype),
        regularizer=replace(grid, sites=sites, scale=scale),
        scaling=replace(problem.scaling, elements=math.prod(shape[1:])),
    )
    factor = None if volume.map_factor is None else np.ones(problem.items)
    return replace(
        volume, problem=coarse, chunking=chunking, data=data, centred=True, map_factor=factor
    )


def _coarsen(block: Block, sites: tuple[int, ...]) -> Held:
    grid = replace(block.regularizer, sites=sites)
    coarse = coarsen(block.problem, grid, block.backend)
    return tuple(block.back(a) for a in (coarse.data, coarse.weight_map) if a is not None)


def _refine(block: Block, fine: GridRegularizer) -> Held:
    """The coarse halo of one site becomes a fine one of two along the halved axes."""
    backend, coarse = block.backend, block.problem
    core, sites = [], []
    for part, size, length in zip(block.window.core, block.window.sites, fine.sites, strict=True):
        factor = 2 if length > part.stop - part.start else 1
        core.append(slice(factor * part.start, factor * part.start + length))
        sites.append(core[-1].stop + factor * (size - part.stop))
    data = backend.zeros((*coarse.data.shape[:2], *sites), coarse.data)
    problem = replace(
        coarse, data=data, regularizer=replace(fine, sites=tuple(sites)), weight_map=None
    )
    state = refine(block.state, problem, backend)
    window = block.window._replace(sites=tuple(sites), core=tuple(core))
    return Block(problem, state, backend, window, block.back).held()
