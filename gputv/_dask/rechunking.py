"""New chunks for a Dask array, wherever its old ones lie."""

# Most of Dask has no annotations.
# mypy: allow-untyped-calls, no-warn-return-any

import itertools
from typing import Any

import dask.array as da
from dask.task_spec import List

from gputv._base.arrays import Array, gpu_of
from gputv._dask.block import assemble
from gputv._dask.chunking import Piece, Window, overlaps
from gputv._dask.store import Field, Pass


def rechunked(array: da.Array, chunks: Any) -> da.Array:
    """As `rechunk`, whose own tasks can join CuPy chunks only if they are all on device 0."""
    meta = da.utils.meta_from_array(array)
    if gpu_of(meta) is None:
        return array.rechunk(chunks)
    if (chunks := da.core.normalize_chunks(chunks, array.shape)) == array.chunks:
        return array
    source, work = Field.of(array), Pass("rechunking")
    numbers = {
        place: block for block, place in enumerate(itertools.product(*map(range, array.numblocks)))
    }
    for runs in itertools.product(*map(_runs, array.chunks, chunks)):
        parts = (zip(*combination, strict=True) for combination in itertools.product(*runs))
        pieces = tuple(Piece(numbers[place], *slices) for place, *slices in parts)
        window = Window(tuple(run[-1][2].stop for run in runs), (), (), pieces)
        work.add(_joined, List(*(work.read(source, piece.block) for piece in pieces)), window)
    return work.array(chunks, meta)


def _runs(old: tuple[int, ...], new: tuple[int, ...]) -> list[list[tuple[int, slice, slice]]]:
    """Along one axis, the `overlaps` of each new chunk with the old ones."""
    edges, nothing = [0, *itertools.accumulate(old)], [(0, slice(0, 0), slice(0, 0))]
    spans = itertools.pairwise([0, *itertools.accumulate(new)])
    return [overlaps(edges, span) or nothing for span in spans]


def _joined(chunks: list[Array], window: Window) -> Array:
    return assemble([(chunk,) for chunk in chunks], 0, window)
