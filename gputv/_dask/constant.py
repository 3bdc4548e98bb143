"""The start at the mean, for items whose weight provably makes that the answer."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gputv._backends.reference.iteration import confine
from gputv._base.arrays import Array, Flags, Host, along, leading, to_host
from gputv._dask.block import Patch, Volume, grid_of
from gputv._dask.chunking import Tiling, lengths
from gputv._dask.store import Field, Held, Pass, Store
from gputv._solvers.start import may_flatten


def flatten(volume: Volume, store: Store, state: Field | None) -> tuple[Field | None, Flags]:
    """Move the items whose weight provably flattens them to their answer, and say which they are.

    The twin of `flatten` in gputv/_solvers/start.py, which needs a whole item at once.
    """
    tiling, flat = volume.tiling, None
    if not may_flatten(volume.problem):
        return state, np.zeros(volume.problem.items, bool)

    # A resumed solve is told what fits, and then skips the round that would read `flat`.
    def attempt() -> Flags:
        nonlocal flat
        flat, found = _routed(volume, store)
        return found

    def merge() -> Pass:
        assert flat is not None
        work = Pass("flattening")
        for block in tiling.blocks:
            own = fits[tiling.items(block)]
            volume.visit(work, block, 0, state, _choose, own, work.read(flat, block))
        return work

    fits = store.measured(attempt)
    if fits.any():
        state = store.round(merge, len(tiling.blocks))
    return state, fits


def _routed(volume: Volume, store: Store) -> tuple[Field | None, Flags]:
    """The mean with a dual that balances it, and whether that dual is feasible for each item.

    The dual carries the data's deviations to where they cancel. Each block's total is routed on the
    grid of blocks and crosses the faces evenly; what is then left in a block cancels within it.
    """
    problem, tiling, variation = volume.problem, volume.tiling, grid_of(volume.problem)
    totals = _totals(volume, store, None, np.zeros(problem.data.shape[:2]))
    mean = totals.sum(axis=tuple(range(2, totals.ndim))) / math.prod(variation.sites)
    # In 3-D, symmetric TV has no links on some edges of the box: route again what they drop.
    lossy = variation.name == "symmetric" and variation.dims > 2 and not variation.periodic
    flat, turns = None, 8 * variation.dims if lossy else 1
    for turn in range(turns):
        totals, first = _totals(volume, store, flat, mean), turn % variation.dims
        flows, work = variation.flows(totals, first), Pass("flattening")
        for block in tiling.blocks:
            faces, own = _faces(tiling, block, flows), mean[tiling.items(block)]
            volume.visit(work, block, 1, flat, _route, own, faces, first)
        flat = store.keep(f"flat{turn % 2}", work)
        if turn in (0, turns - 1) and not (fits := _fitting(volume, store, flat)).any():
            break
    return flat, fits


def _totals(volume: Volume, store: Store, state: Field | None, mean: Host) -> Host:
    """What each block has not yet carried away, as (items, channels, *the grid of blocks)."""
    tiling, work = volume.tiling, Pass("flattening")
    for block in tiling.blocks:
        volume.visit(work, block, 1, state, _total, mean[tiling.items(block)])
    counts = [tiling.counts[axis] for axis in tiling.layout.site_axes] or [1]
    totals = np.empty((*mean.shape, *counts))
    for block, total in enumerate(store.collect(work)):
        totals[..., *_place(tiling, block)][tiling.items(block)] = total
    return totals


def _place(tiling: Tiling, block: int) -> list[Any]:
    """The block's position in the grid of blocks, along the smoothed axes."""
    return [tiling.places[block][axis] for axis in tiling.layout.site_axes] or [0]


def _faces(tiling: Tiling, block: int, flows: list[Host]) -> list[tuple[Host, Host]]:
    """For each axis, the flow along a link into the block and along one out of it."""
    items, place, sites = tiling.items(block), _place(tiling, block), tiling.layout_of(block).sites
    faces = []
    for axis, flow in enumerate(flows):
        # The index -1 wraps to the last link, which carries nothing.
        before = [at - (k == axis) for k, at in enumerate(place)]
        area = math.prod(sites) / sites[axis]
        faces.append((flow[..., *before][items] / area, flow[..., *place][items] / area))
    return faces


def _remaining(patch: Patch, mean: Host) -> Array:
    """The deviations from the mean that the dual does not yet carry away, on the core."""
    data = patch.problem.data
    return patch.core(data - leading(data, mean) - patch.variation.adjoint(patch.state.dual))


def _total(patch: Patch, mean: Host) -> Host:
    xp, pull = patch.problem.xp, _remaining(patch, mean)
    return to_host(xp.sum(pull, axis=tuple(range(2, pull.ndim)), dtype=xp.float64))


def _route(patch: Patch, mean: Host, faces: list[tuple[Host, Host]], first: int) -> Held:
    """Add the flows through the faces to the dual, and those that balance the core within."""
    xp, data, variation = patch.problem.xp, patch.problem.data, patch.variation
    pull, core = _remaining(patch, mean), patch.window.core
    for axis, ((into, out), scale) in enumerate(zip(faces, variation.scale, strict=True), start=2):
        pull[along(pull.ndim, axis, slice(0, 1))] -= leading(data, scale * into)
        pull[along(pull.ndim, axis, slice(-1, None))] += leading(data, scale * out)
    inside = replace(variation, sites=lengths(core)).flows(pull, first)
    flows = [xp.zeros_like(data) for _ in faces]
    for axis, (into, out) in enumerate(faces):
        start, stop = core[axis].start, core[axis].stop
        flows[axis][..., *core] = inside[axis]
        for link, flow in ((stop - 1, out), (start - 1, into)):
            if link >= 0:
                face = (*core[:axis], slice(link, link + 1), *core[axis + 1 :])
                flows[axis][..., *face] = leading(data, flow)
    patch.state.dual = patch.state.dual + variation.carry(flows)
    patch.state.primal[...] = confine(patch.problem, leading(data, mean))
    return patch.held()


def _fitting(volume: Volume, store: Store, state: Field | None) -> Flags:
    """Whether each item's dual is feasible."""
    work = volume.visit_all("flattening", 1, state, _fits)
    fits = np.ones(volume.problem.items, bool)
    for block, found in enumerate(store.collect(work)):
        fits[volume.tiling.items(block)] &= found
    return fits


def _fits(patch: Patch) -> Array:
    xp, dual = patch.problem.xp, patch.state.dual
    fits = patch.core(patch.variation.squares(dual) <= patch.problem.radius**2)
    return to_host(xp.all(fits, axis=tuple(range(1, dual.ndim))))


def _choose(patch: Patch, fits: Flags, flat: Held) -> Held:
    xp, state = patch.problem.xp, patch.state
    for array, other in zip((state.primal, state.dual), flat, strict=True):
        array[...] = xp.where(leading(array, fits), patch.near(other), array)
    return patch.held()
