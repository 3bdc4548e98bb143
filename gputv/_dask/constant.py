"""The start at the mean, for items whose weight provably makes that the answer."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gputv._base.arrays import Array, Flags, Host, along, broadcast_items, to_host
from gputv._dask.block import Block, Volume
from gputv._dask.chunking import Chunking, lengths
from gputv._dask.store import Field, Held, Pass, Store
from gputv._solvers.start import may_be_constant


def try_constant(volume: Volume, store: Store, state: Field | None) -> tuple[Field | None, Flags]:
    """Move the items whose weight provably flattens them to their answer, and say which they are.

    This is `try_constant` of gputv/_solvers/start.py without a whole item at once.
    """
    chunking, flat = volume.chunking, None
    if not may_be_constant(volume.problem):
        return state, np.zeros(volume.problem.items, bool)

    # A resumed solve is told what fits, and then skips the round that would read `flat`.
    def attempt() -> Flags:
        nonlocal flat
        flat, found = _routed(volume, store)
        return found

    def merge() -> Pass:
        assert flat is not None
        work = Pass("flattening")
        for block in chunking.blocks:
            own = fits[chunking.items(block)]
            volume.visit(work, block, 0, state, _choose, own, work.read(flat, block))
        return work

    fits = store.recorded(attempt)
    if fits.any():
        state = store.round(merge, len(chunking.blocks))
    return state, fits


def _routed(volume: Volume, store: Store) -> tuple[Field | None, Flags]:
    """The mean with a dual that balances it, and whether that dual is feasible for each item.

    The dual carries the data's deviations to where they cancel. Each block's total is routed on the
    grid of blocks and crosses the faces evenly; what is then left in a block cancels within it.
    """
    problem, chunking, regularizer = volume.problem, volume.chunking, volume.problem.grid
    totals = _totals(volume, store, None, np.zeros(problem.data.shape[:2]))
    mean = totals.sum(axis=tuple(range(2, totals.ndim))) / math.prod(regularizer.sites)
    # In 3-D, symmetric TV has no links on some edges of the box: route again what they drop.
    lossy = regularizer.name == "symmetric" and regularizer.dims > 2 and not regularizer.periodic
    flat, turns = None, 8 * regularizer.dims if lossy else 1
    for turn in range(turns):
        totals, first = _totals(volume, store, flat, mean), turn % regularizer.dims
        flows, work = regularizer.flows(totals, first), Pass("flattening")
        for block in chunking.blocks:
            faces, own = _faces(chunking, block, flows), mean[chunking.items(block)]
            volume.visit(work, block, 1, flat, _route, own, faces, first)
        flat = store.keep(f"flat{turn % 2}", work)
        if turn in (0, turns - 1) and not (fits := _fitting(volume, store, flat)).any():
            break
    return flat, fits


def _totals(volume: Volume, store: Store, state: Field | None, mean: Host) -> Host:
    """What each block has not yet carried away, as (items, channels, *the grid of blocks)."""
    chunking, work = volume.chunking, Pass("flattening")
    for block in chunking.blocks:
        volume.visit(work, block, 1, state, _total, mean[chunking.items(block)])
    counts = [chunking.counts[axis] for axis in chunking.layout.site_axes] or [1]
    totals = np.empty((*mean.shape, *counts))
    for block, total in enumerate(store.collect(work)):
        totals[..., *_place(chunking, block)][chunking.items(block)] = total
    return totals


def _place(chunking: Chunking, block: int) -> list[Any]:
    """The block's position in the grid of blocks, along the smoothed axes."""
    return [chunking.places[block][axis] for axis in chunking.layout.site_axes] or [0]


def _faces(chunking: Chunking, block: int, flows: list[Host]) -> list[tuple[Host, Host]]:
    """For each axis, the flow along a link into the block and along one out of it."""
    items, place = chunking.items(block), _place(chunking, block)
    sites, faces = chunking.layout_of(block).sites, []
    for axis, flow in enumerate(flows):
        # The index -1 wraps to the last link, which carries nothing.
        before = [at - (k == axis) for k, at in enumerate(place)]
        area = math.prod(sites) / sites[axis]
        faces.append((flow[..., *before][items] / area, flow[..., *place][items] / area))
    return faces


def _remaining(block: Block, mean: Host) -> Array:
    """The deviations from the mean that the dual does not yet carry away, on the core."""
    data, carried = block.problem.data, block.regularizer.adjoint(block.state.dual)
    return block.core(data - broadcast_items(data, mean) - carried)


def _total(block: Block, mean: Host) -> Host:
    xp, minus_div = block.problem.xp, _remaining(block, mean)
    return to_host(xp.sum(minus_div, axis=tuple(range(2, minus_div.ndim)), dtype=xp.float64))


def _route(block: Block, mean: Host, faces: list[tuple[Host, Host]], first: int) -> Held:
    """Add the flows through the faces to the dual, and those that balance the core within."""
    xp, data, regularizer = block.problem.xp, block.problem.data, block.regularizer
    minus_div, core = _remaining(block, mean), block.window.core
    for axis, ((into, out), scale) in enumerate(zip(faces, regularizer.scale, strict=True), 2):
        for end, flow in ((slice(0, 1), -into), (slice(-1, None), out)):
            minus_div[along(data.ndim, axis, end)] += broadcast_items(data, scale * flow)
    inside = replace(regularizer, sites=lengths(core)).flows(minus_div, first)
    flows = [xp.zeros_like(data) for _ in faces]
    for axis, (into, out) in enumerate(faces):
        start, stop = core[axis].start, core[axis].stop
        flows[axis][..., *core] = inside[axis]
        for link, flow in ((stop - 1, out), (start - 1, into)):
            if link >= 0:
                face = (*core[:axis], slice(link, link + 1), *core[axis + 1 :])
                flows[axis][..., *face] = broadcast_items(data, flow)
    block.state.dual = block.state.dual + regularizer.carry(flows)
    block.state.primal[...] = block.problem.confine(broadcast_items(data, mean))
    return block.held()


def _fitting(volume: Volume, store: Store, state: Field | None) -> Flags:
    """Whether each item's dual is feasible."""
    work = volume.visit_all("flattening", 1, state, _fits)
    fits = np.ones(volume.problem.items, bool)
    for block, found in enumerate(store.collect(work)):
        fits[volume.chunking.items(block)] &= found
    return fits


def _fits(block: Block) -> Array:
    xp, dual = block.problem.xp, block.state.dual
    fits = block.core(block.regularizer.squares(dual) <= block.problem.radius**2)
    return to_host(xp.all(fits, axis=tuple(range(1, dual.ndim))))


def _choose(block: Block, fits: Flags, flat: Held) -> Held:
    xp, state = block.problem.xp, block.state
    for array, other in zip((state.primal, state.dual), flat, strict=True):
        array[...] = xp.where(broadcast_items(array, fits), block.near(other), array)
    return block.held()
