"""NumPy's own format. A file is never unpickled."""

from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from gputv._base.errors import FileError
from gputv._io.blocks import Blocks, Mapped
from gputv._io.dataset import Dataset, ReadOptions
from gputv._io.memory import check_fits


def read(path: Path, options: ReadOptions) -> Dataset:
    with path.open("rb") as stream:
        if npy_format.read_magic(stream) == (1, 0):
            shape, is_fortran, dtype = npy_format.read_array_header_1_0(stream)
        else:
            shape, is_fortran, dtype = npy_format.read_array_header_2_0(stream)
        offset = stream.tell()
    if dtype.hasobject:
        raise FileError("it holds pickled Python objects, which are never loaded: save numbers")
    if dtype.kind not in "biufc" or not shape:
        raise FileError(f"it holds {dtype} of shape {shape}; an array of numbers is needed")
    if not options.lazy:
        check_fits(shape, dtype)
    mapped = Mapped.of(path, offset, shape, dtype, "F" if is_fortran else "C")
    if options.lazy:
        return Dataset.on_disk(mapped, "Q" * len(shape))
    return Dataset(np.load(path, allow_pickle=False), "Q" * len(shape))


def prepare(dataset: Dataset, name: str) -> Dataset:
    return dataset


def write(stream: BinaryIO, dataset: Dataset, name: str) -> None:
    np.save(stream, dataset.with_alpha(), allow_pickle=False)


def create(path: Path, dataset: Dataset, blocks: Blocks) -> Mapped:
    shape, dtype = dataset.data.shape, dataset.data.dtype
    mapped = Mapped.of(path, npy_format.open_memmap(path, "w+", dtype, shape).offset, shape, dtype)
    mapped.reserve()
    return mapped
