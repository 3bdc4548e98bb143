"""Inputs that are read a block at a time: Zarr arrays, and NPY or TIFF files that are mapped."""

# Most of Dask has no annotations.
# mypy: allow-untyped-calls, no-warn-return-any

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from gputv import _io
from gputv._base.errors import FileError
from gputv._dask.chunking import BLOCK_ELEMENTS, Slices, overlaps
from gputv._dask.store import Field, Held, Pass, Store
from gputv._io import Dataset, ReadOptions
from gputv._io.zarr.header import Header as ZarrHeader
from gputv._io.zarr.paths import is_zarr
from gputv._io.zarr.reading import open_array

_LARGEST_WASTE = 4  # times the input may be decoded, before it is first copied out plain


@dataclass(frozen=True)
class Source:
    dataset: Dataset  # its `data` is not to be read
    reader: Any  # takes slices, and can be sent to a worker
    stored: tuple[int, ...]  # the shape of what is decoded at once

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
        axes, is_fortran = range(len(shape)), getattr(self.reader, "order", "C") == "F"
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
        header = self.dataset.header
        if not (marks := header.no_data if isinstance(header, ZarrHeader) else []):
            return
        work = Pass.over("surveying", Field.of(self.array(self.natural)), _marks_in, tuple(marks))
        if found := set().union(*store.collect(work)):
            raise FileError(
                f"a Zarr array with samples of its no-data value {min(found):g} is not read in "
                "chunks: fill them in first"
            )

    def unpacked(self, store: Store) -> Any:
        """A reader of the same samples, from a plain copy in the store."""
        work = Pass.over("unpacking", Field.of(self.array(self.natural)), _held)
        data, files = self.dataset.data, store.keep("input", work, lasting=True).values
        return _Unpacked(data.shape, data.dtype, self.natural, files)


def open_source(path: Path, series: int | None) -> Source:
    if is_zarr(path):
        dataset = open_array(path)
        array = dataset.header.array
        return Source(dataset, _Decoded(array.shape, array.dtype, array), array.chunks)
    dataset = _io.read(path, ReadOptions(series=series, mapped=True))
    data = dataset.data
    assert isinstance(data, np.memmap)
    order = "C" if data.flags.c_contiguous else "F"
    reader = Mapped(data.shape, data.dtype, str(path.absolute()), data.offset, order)
    return Source(dataset, reader, (1,) * data.ndim)


@dataclass(frozen=True)
class _Reader:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def ndim(self) -> int:
        return len(self.shape)


@dataclass(frozen=True)
class _Decoded(_Reader):
    array: Any

    def __getitem__(self, region: Slices) -> Any:
        try:
            return self.array[region]
        except (MemoryError, OSError):
            raise
        except Exception as error:
            start = tuple(part.start or 0 for part in region)
            raise FileError(f"a Zarr chunk near {start} is damaged ({error})") from error


@dataclass(frozen=True)
class Mapped(_Reader):
    """Samples in a file. A mapping that stayed open would grow to hold all of them in memory."""

    path: str
    offset: int
    order: Any = "C"

    def _map(self, mode: Any) -> NDArray[Any]:
        return np.memmap(self.path, self.dtype, mode, self.offset, self.shape, self.order)

    def __getitem__(self, region: Slices) -> NDArray[Any]:
        return np.array(self._map("r")[region])

    def __setitem__(self, region: Slices, values: NDArray[Any]) -> None:
        self._map("r+")[region] = values


@dataclass(frozen=True)
class _Unpacked(_Reader):
    """Samples in a file for each block of one shape, in C order."""

    block: tuple[int, ...]
    files: Sequence[Held]

    def __getitem__(self, region: Slices) -> NDArray[Any]:
        spans = [part.indices(size)[:2] for part, size in zip(region, self.shape, strict=True)]
        values = np.empty([stop - start for start, stop in spans], self.dtype)
        edges = [[*range(0, n, step), n] for n, step in zip(self.shape, self.block, strict=True)]
        counts = [len(along) - 1 for along in edges]
        for combination in itertools.product(*map(overlaps, edges, spans)):
            place, source, target = zip(*combination, strict=True)
            values[target] = self.files[int(np.ravel_multi_index(place, counts))][0][source]
        return values


def _held(chunk: NDArray[Any]) -> Held:
    return (chunk,)


def _marks_in(chunk: NDArray[Any], marks: tuple[float, ...]) -> set[float]:
    with np.errstate(over="ignore"):  # a mark beyond the range of the samples
        return {mark for mark in marks if (chunk == mark).any()}
