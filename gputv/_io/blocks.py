"""Samples that stay in their file, and are read or written a region at a time."""

import itertools
import math
import mmap
import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gputv._base.errors import FileError

Region = tuple[slice, ...]  # one slice for each axis, with a start and a stop, and no step
Blocks = tuple[tuple[int, ...], ...]  # their lengths along each axis

_SLAB = 2**21  # samples that a writer handles at once: a few MiB, and few enough calls
_RELEASE_SECONDS = 0.02  # in which a writer touches some tens of MiB


@dataclass(frozen=True)
class Reader(ABC):
    """An array that is read by regions. It holds no open file, so it can be sent to a worker."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...] | None = field(default=None, kw_only=True)  # what is decoded at once
    order: Any = field(default="C", kw_only=True)  # "F" if the first axis varies fastest

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @abstractmethod
    def read(self, region: Region) -> NDArray[Any]:
        """The samples of a region that lies within the shape."""

    def __getitem__(self, region: Region) -> NDArray[Any]:
        region = bounded(region, self.shape)
        try:
            return self.read(region)
        except (FileError, MemoryError):
            raise
        except Exception as error:  # decoders meet damage with every kind of exception
            if isinstance(error, OSError) and error.errno:
                raise
            start = tuple(part.start for part in region)
            raise FileError(f"a chunk near {start} is damaged or truncated ({error})") from error


@dataclass(frozen=True)
class Mapped(Reader):
    """Plain samples. A mapping that stayed open would grow to hold all of them in memory."""

    path: str
    offset: int

    @classmethod
    def of(
        cls, path: Path, offset: int, shape: Sequence[int], dtype: DTypeLike, order: str = "C"
    ) -> "Mapped":
        """Return the samples that begin at a byte of a file, or raise if it ends before them."""
        shape, dtype = tuple(map(int, shape)), np.dtype(dtype)
        stored, declared = path.stat().st_size - offset, math.prod(shape) * dtype.itemsize
        if stored < declared:
            raise FileError(
                f"truncated file: it has {max(stored, 0):,} of {declared:,} bytes of samples"
            )
        return cls(shape, dtype, str(path.absolute()), offset, order=order)

    def _map(self, mode: Any) -> NDArray[Any]:
        return np.memmap(self.path, self.dtype, mode, self.offset, self.shape, self.order)

    def read(self, region: Region) -> NDArray[Any]:
        return np.array(self._map("r")[region])

    def __setitem__(self, region: Region, values: NDArray[Any]) -> None:
        self._map("r+")[region] = values

    def reserve(self) -> None:
        """Take the room now: a disk that fills up under a mapping kills the process."""
        if hasattr(os, "posix_fallocate"):
            with open(self.path, "r+b") as stream:
                os.posix_fallocate(stream.fileno(), 0, os.path.getsize(self.path))

    @contextmanager
    def streamed(self) -> Iterator[NDArray[Any]]:
        """Map all the samples for one pass, and keep handing back the pages that were read."""
        with open(self.path, "rb") as stream:
            pages = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
        done = threading.Event()

        def release() -> None:
            while hasattr(mmap, "MADV_DONTNEED") and not done.wait(_RELEASE_SECONDS):
                pages.madvise(mmap.MADV_DONTNEED)

        thread = threading.Thread(target=release, daemon=True)
        thread.start()
        try:
            yield np.ndarray(self.shape, self.dtype, pages, self.offset, order=self.order)
        finally:
            done.set()
            thread.join()


def stand_in(shape: Sequence[int], dtype: DTypeLike) -> NDArray[Any]:
    """Return an array that has a shape and a dtype, and takes no memory."""
    try:
        return np.broadcast_to(np.zeros((), dtype), tuple(shape))
    except (ValueError, OverflowError):
        size = math.prod(map(int, shape)) * np.dtype(dtype).itemsize
        raise FileError(
            f"its header declares {'x'.join(map(str, shape))} samples, or {size / 2**30:,.0f} GiB, "
            "which no machine can address"
        ) from None


def bounded(region: Region, shape: Sequence[int]) -> Region:
    """Give every axis a slice with a start and a stop."""
    parts = itertools.chain(region, itertools.repeat(slice(None)))
    return tuple(slice(*part.indices(n)[:2]) for part, n in zip(parts, shape, strict=False))


def slabs(shape: Sequence[int], chunks: Sequence[int] | None = None) -> Iterator[Region]:
    """Yield regions of whole chunks that cover an array. Without chunks they are in C order."""
    block = list(chunks or [1] * len(shape))
    for axis in reversed(range(len(shape))):
        block[axis] = min(block[axis] * max(_SLAB // math.prod(block), 1), shape[axis])
    starts = (range(0, n, step) for n, step in zip(shape, block, strict=True))
    for corner in itertools.product(*starts):
        yield bounded(tuple(slice(a, a + n) for a, n in zip(corner, block, strict=True)), shape)
