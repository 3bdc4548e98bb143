"""Inputs that are read a block at a time, as Dask arrays."""

# Most of Dask has no annotations.
# mypy: allow-untyped-calls, no-warn-return-any

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from gputv._base.errors import FileError
from gputv._dask.chunking import BLOCK_ELEMENTS, Slices, overlaps
from gputv._dask.store import Field, Held, Pass, Store
from gputv._io import Dataset
from gputv._io.blocks import Reader
from gputv._io.no_data import Marks, find_void

_LARGEST_WASTE = 4  # times the input may be decoded, before it is first copied out plain


@dataclass(frozen=True)
class Source:
    dataset: Dataset  # with its samples on disk

    @property
    def reader(self) -> Reader:
        assert self.dataset.reader is not None
        return self.dataset.reader

    @property
    def stored(self) -> tuple[int, ...]:
        """The shape of what is decoded at once."""
        return self.reader.chunks or (1,) * self.reader.ndim

    def array(self, chunks: tuple[Any, ...], reader: Any = None) -> da.Array:
        data = self.dataset.data
        return da.from_array(
            self.reader if reader is None else reader,
            chunks,
            name=False,
            fancy=False,
            meta=np.empty((0,) * data.ndim, data.dtype),
            inline_array=True,
        )

    @property
    def natural(self) -> tuple[int, ...]:
        """A block of whole stored chunks, which is cheap to read.

        A checkpoint's hash of the input is taken over these blocks, so they are part of its format.
        """
        block, shape = list(self.stored), self.dataset.data.shape
        axes, is_fortran = range(len(shape)), self.reader.order == "F"
        for axis in axes if is_fortran else reversed(axes):
            times = max(BLOCK_ELEMENTS // math.prod(block), 1)
            block[axis] = min(block[axis] * times, shape[axis])
        return tuple(block)

    def wastes(self, block: Sequence[int]) -> bool:
        """Whether reading such blocks decodes each chunk often, as it does whole planes."""
        spans = zip(self.stored, block, self.dataset.data.shape, strict=True)
        return math.prod(max(min(s, n) / b, 1) for s, b, n in spans) > _LARGEST_WASTE

    def refuse_no_data(self, store: Store) -> None:
        """Raise if a sample has a value that the array declares as no data."""
        if not (marks := self.dataset.marks):
            return
        work = Pass.over("surveying", Field.of(self.array(self.natural)), _marks_in, marks)
        if found := set().union(*store.collect(work)):
            raise FileError(
                f"an array with samples of its no-data value {min(found):g} is not read in "
                "chunks: fill them in first, as gputv inpaint does"
            )

    def unpacked(self, store: Store) -> Any:
        """A reader of the same samples, from a plain copy in the store."""
        work = Pass.over("unpacking", Field.of(self.array(self.natural)), _held)
        data, files = self.dataset.data, store.keep("input", work, lasting=True).values
        return _Unpacked(data.shape, data.dtype, self.natural, files)


@dataclass(frozen=True)
class _Unpacked(Reader):
    """Samples in a file for each block of one shape, in C order."""

    block: tuple[int, ...]
    files: Sequence[Held]

    def read(self, region: Slices) -> NDArray[Any]:
        spans = [(part.start, part.stop) for part in region]
        values = np.empty([stop - start for start, stop in spans], self.dtype)
        edges = [[*range(0, n, step), n] for n, step in zip(self.shape, self.block, strict=True)]
        counts = [len(along) - 1 for along in edges]
        for combination in itertools.product(*map(overlaps, edges, spans)):
            place, source, target = zip(*combination, strict=True)
            values[target] = self.files[int(np.ravel_multi_index(place, counts))][0][source]
        return values


def _held(chunk: NDArray[Any]) -> Held:
    return (chunk,)


def _marks_in(chunk: NDArray[Any], marks: Marks) -> set[float]:
    return {mark[0] for mark in marks if find_void(chunk, (mark,)) is not None}
