"""The coarse-to-fine start of gputv/_solvers/multiscale.py, with each block halved by itself.

A block of odd length is stretched a little. That only changes the start, never the answer.
"""

import math
from dataclasses import replace

import numpy as np

from gputv._base.options import Control
from gputv._dask.block import Patch, Volume, grid_of, stand_in
from gputv._dask.chunking import Tiling
from gputv._dask.constant import flatten
from gputv._dask.rounds import Rounds
from gputv._dask.store import Held, Pass
from gputv._problem.regularizers.grid import GridVariation
from gputv._solvers.coarsening import coarsen, coarser_grid
from gputv._solvers.multiscale import pays, refine, rough, tries_flat

_SMALLEST_BLOCK = 2**15  # below this a round costs its tasks, however few the elements
_VOTERS = 5


def head_start(rounds: Rounds, control: Control) -> int:
    """Improve the state before the driver takes it; return the work, in iterations on this grid."""
    flat = np.zeros(1, bool)
    if tries_flat(rounds.volume.problem, control):
        rounds.state, flat = flatten(rounds.volume, rounds.store, rounds.state)
    wanted = not control.counted if control.multiscale is None else control.multiscale
    if flat.all() or control.init is not None or not wanted:
        return 0
    spent = _start_coarse(rounds, control, level=1)
    if spent and flat.any():
        rounds.state, _ = flatten(rounds.volume, rounds.store, rounds.state)
    return spent


def _start_coarse(fine: Rounds, control: Control, level: int) -> int:
    volume, store = fine.volume, fine.store
    tiling = _halved(volume)
    forced = bool(control.multiscale) and level == 1
    if tiling is None or control.limit < 2 or not (forced or _worthwhile(fine, control)):
        return 0

    coarse = Rounds(_coarsened(fine, tiling, level), store, label="coarse iterations")
    sites = tiling.layout.sites
    control = rough(control, sites)
    run = coarse.minimise(control, None, _start_coarse(coarse, control, level + 1))

    def refining() -> Pass:
        work = Pass("refining")
        for block in tiling.blocks:
            grid = replace(grid_of(volume.problem), sites=volume.tiling.layout_of(block).sites)
            coarse.volume.visit(work, block, 1, coarse.state, _refine, grid)
        return work

    fine.state = store.round(refining, len(tiling.blocks))
    return math.ceil(run.iterations * math.prod(sites) / math.prod(volume.tiling.layout.sites)) + 1


def _halved(volume: Volume) -> Tiling | None:
    tiling, grid = volume.tiling, grid_of(volume.problem)
    if (coarse := coarser_grid(grid)) is None:
        return None
    chunks = list(tiling.chunks)
    for axis, old, new in zip(tiling.layout.site_axes, grid.sites, coarse.sites, strict=True):
        if new < old:
            chunks[axis] = tuple((size + 1) // 2 for size in chunks[axis])
    layout = replace(tiling.layout, shape=tuple(map(sum, chunks)))
    return None if layout == tiling.layout else Tiling(layout, tuple(chunks), tiling.periodic)


def _worthwhile(fine: Rounds, control: Control) -> bool:
    """Whether the coarse start pays, in the view of most of a few evenly spread blocks."""
    volume, blocks = fine.volume, len(fine.volume.tiling.blocks)
    if math.prod(map(max, volume.tiling.chunks)) < _SMALLEST_BLOCK:
        return False

    def votes() -> list[bool]:
        work, method = Pass("surveying"), Control(control.method)
        for block in {(2 * k + 1) * blocks // (2 * _VOTERS) for k in range(_VOTERS)}:
            volume.visit(work, block, 0, None, _vote, method)
        return fine.store.collect(work)

    return bool(fine.store.measured(votes).mean() >= 0.5)


def _vote(patch: Patch, control: Control) -> bool:
    return pays(patch.problem, patch.variation, control)


def _coarsened(fine: Rounds, tiling: Tiling, level: int) -> Volume:
    volume, problem, work = fine.volume, fine.volume.problem, Pass("coarsening")
    for block in tiling.blocks:
        volume.visit(work, block, 0, None, _coarsen, tiling.layout_of(block).sites)
    data = fine.store.keep(f"data{level}", work, lasting=True)
    grid, sites = grid_of(problem), tiling.layout.sites
    scale = tuple(s * new / old for s, new, old in zip(grid.scale, sites, grid.sites, strict=True))
    shape = (*problem.data.shape[:2], *sites)
    coarse = replace(
        problem,
        data=stand_in(shape, problem.data.dtype),
        variation=replace(grid, sites=sites, scale=scale),
        units=replace(problem.units, elements=math.prod(shape[1:])),
    )
    return replace(volume, problem=coarse, tiling=tiling, data=data, centred=True)


def _coarsen(patch: Patch, sites: tuple[int, ...]) -> Held:
    grid = replace(patch.variation, sites=sites)
    return (patch.back(coarsen(patch.problem, grid, patch.backend).data),)


def _refine(patch: Patch, block: GridVariation) -> Held:
    """The coarse margin of one site becomes a fine one of two along the halved axes."""
    backend, coarse = patch.backend, patch.problem
    core, sites = [], []
    for part, size, length in zip(patch.window.core, patch.window.sites, block.sites, strict=True):
        factor = 2 if length > part.stop - part.start else 1
        core.append(slice(factor * part.start, factor * part.start + length))
        sites.append(core[-1].stop + factor * (size - part.stop))
    data = backend.zeros((*coarse.data.shape[:2], *sites), coarse.data)
    problem = replace(coarse, data=data, variation=replace(block, sites=tuple(sites)))
    state = refine(patch.state, problem, backend)
    window = patch.window._replace(sites=tuple(sites), core=tuple(core))
    return Patch(problem, state, backend, window, patch.back).held()
