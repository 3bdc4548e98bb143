"""One automatic weight for each item, from a sample of it that fits in memory."""

# Most of Dask has no annotations.
# mypy: allow-untyped-calls

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gputv._backends.base import Backend
from gputv._backends.transfer import Restore, run_placed
from gputv._base.arrays import Array, Host, namespace, on_device_of, to_host
from gputv._base.errors import collected, warn
from gputv._dask.chunked import Chunked, smoothing_of
from gputv._dask.chunking import Chunking
from gputv._dask.rechunking import rechunked
from gputv._dask.store import Field, Held, Pass, Store
from gputv._plan.building import build_problem
from gputv._plan.job import Job
from gputv._plan.layout import Layout
from gputv._plan.plan import bytes_needed
from gputv._problem.regularizers.base import Regularizer
from gputv._weights.choice import choose_weight
from gputv._weights.samples import tile_sides

SAMPLE_SITES = 2**21
_BORDER = 8  # sites of blank background that are kept around an object

Picks = NDArray[np.int64]


def choose_weights(chunked: Chunked, data: Field, store: Store) -> Host:
    """The rows of `choose_weight`, one for each item.

    An item of up to `SAMPLE_SITES` is its own sample, and gets the weight it would in memory.
    """
    layout, chunking, work = chunked.layout, chunked.chunking, Pass("sampling")
    starts, stops = _varying_box(chunked, data, store)
    places = zip(starts, lattice(tuple((stops - starts).tolist())), strict=True)
    picks = dict(zip(layout.site_axes, (start + pick for start, pick in places), strict=False))
    chunks = list(chunking.chunks)
    for axis, pick in picks.items():
        chunks[axis] = tuple(np.diff(pick.searchsorted(np.cumsum([0, *chunks[axis]]))).tolist())
    sample = replace(layout, shape=tuple(map(sum, chunks)))
    parts = Chunking(sample, tuple(chunks))
    for block in chunking.blocks:
        region, share = chunking.region(block), parts.region(block)
        own = [pick[share[axis]] - region[axis].start for axis, pick in picks.items()]
        work.add(_take, work.read(data, block), chunking.layout_of(block), own)
    whole = {axis: -1 if axis not in layout.batch_axes else 1 for axis in range(len(chunks))}
    samples = rechunked(chunked.as_data(work, tuple(chunks)), whole)

    items, source, work = Chunking(sample, samples.chunks), Field.of(samples), Pass("weighing")
    job = chunked.job
    regularizer = replace(chunked.regularizer, sites=sample.sites)
    for item in items.blocks:
        control = replace(job.control, init=None, callback=None)
        part = replace(job, smoothing=smoothing_of(job.smoothing, items, item), control=control)
        work.add(_choose, work.read(source, item), items.layout_of(item), regularizer, part)
    tables, warnings = zip(*store.collect(work), strict=True)
    for message, category in dict(pair for raised in warnings for pair in raised).items():
        warn(message, category)
    return np.concatenate(tables)


def _varying_box(chunked: Chunked, data: Field, store: Store) -> tuple[Picks, Picks]:
    """The corners of the box outside which a large volume is blank, lest tiles miss an object."""
    layout, chunking = chunked.layout, chunked.chunking
    sites, found = np.array(layout.sites), []
    if math.prod(layout.sites) > SAMPLE_SITES:
        for block, box in enumerate(store.collect(Pass.over("searching", data, _varying_part))):
            corner = [chunking.region(block)[axis].start for axis in layout.site_axes]
            found += [] if box is None else [box + corner]
    if not found:
        return 0 * sites, sites
    first, last = np.min(found, axis=(0, 1)), np.max(found, axis=(0, 1))
    return np.maximum(first - _BORDER, 0), np.minimum(last + 1 + _BORDER, sites)


def _varying_part(held: Held) -> Picks | None:
    """The first and the last index, along each axis, at which a block differs from its corner."""
    values = held[0]
    xp, axes = namespace(values), range(values.ndim)
    differs = values != values[(..., *[slice(1)] * (values.ndim - 2))]
    lines = (xp.any(differs, axis=tuple(k for k in axes if k != axis)) for axis in axes[2:])
    places = [np.flatnonzero(to_host(line)) for line in lines]
    return np.transpose([place[[0, -1]] for place in places]) if len(places[0]) else None


def lattice(sites: tuple[int, ...]) -> list[Picks]:
    """For each axis, the indices of evenly spread tiles. Side by side, they form the sample."""
    sides, kept = tile_sides(sites), list(sites)
    while math.prod(kept) > SAMPLE_SITES and kept != sides:
        axis = int(np.argmax(np.divide(kept, sides)))
        kept[axis] = max(kept[axis] * 15 // 16 // sides[axis], 1) * sides[axis]
    picks = []
    for size, length, side in zip(sites, kept, sides, strict=True):
        if length == size:
            picks.append(np.arange(size))
            continue
        count = length // side
        starts = ((np.arange(count) + 0.5) * size / count - side / 2).astype(np.int64)
        picks.append(np.add.outer(starts, np.arange(side)).ravel())
    return picks


def _take(held: Held, layout: Layout, picks: list[Picks]) -> Array:
    values = held[0]
    xp = namespace(values)
    for axis, pick in enumerate(picks, start=2):
        values = xp.take(values, on_device_of(values, pick, xp.int64), axis=axis)
    return layout.scatter(xp.asarray(values))


def _choose(
    sample: Array, layout: Layout, regularizer: Regularizer, job: Job
) -> tuple[Host, list[tuple[str, type[Warning]]]]:
    def work(array: Array, backend: Backend, back: Restore) -> Host:
        problem = build_problem(array, layout, regularizer, job.model, backend)
        return choose_weight(problem, layout, job.smoothing, backend)

    size = bytes_needed(layout, regularizer, sample, arrays=4, states=3)
    with collected() as warnings:
        return run_placed(sample, job.placement, work, size), warnings
