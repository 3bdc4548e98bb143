"""An NPY file that is filled a block at a time, and read back without filling the memory."""

import mmap
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gputv._cli.out_of_core.sources import Mapped


def create_npy(path: Path, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Mapped:
    offset = np.lib.format.open_memmap(path, "w+", dtype, shape).offset
    if hasattr(os, "posix_fallocate"):  # a disk that fills up under a mapping kills the process
        with path.open("r+b") as stream:
            os.posix_fallocate(stream.fileno(), 0, path.stat().st_size)
    return Mapped(shape, dtype, str(path), offset)


@contextmanager
def streamed(path: Path) -> Iterator[NDArray[Any]]:
    """Map an NPY file for one pass, and keep handing back the pages that have been read."""
    header = np.load(path, mmap_mode="r")
    with path.open("rb") as stream:
        pages = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    done = threading.Event()

    def release() -> None:
        while hasattr(mmap, "MADV_DONTNEED") and not done.wait(0.02):
            pages.madvise(mmap.MADV_DONTNEED)

    thread = threading.Thread(target=release, daemon=True)
    thread.start()
    try:
        yield np.ndarray(header.shape, header.dtype, pages, header.offset)
    finally:
        done.set()
        thread.join()
