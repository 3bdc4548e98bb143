"""NumPy's own format. A file is never unpickled."""

import math
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from gputv._base.errors import FileError
from gputv._io.dataset import Dataset, ReadOptions
from gputv._io.memory import check_fits


def read(path: Path, options: ReadOptions) -> Dataset:
    with path.open("rb") as stream:
        if npy_format.read_magic(stream) == (1, 0):
            shape, _, dtype = npy_format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = npy_format.read_array_header_2_0(stream)
        stored = path.stat().st_size - stream.tell()
    if dtype.hasobject:
        raise FileError("it holds pickled Python objects, which are never loaded: save numbers")
    if dtype.kind not in "biufc" or not shape:
        raise FileError(f"it holds {dtype} of shape {shape}; an array of numbers is needed")
    if not options.mapped:
        check_fits(shape, dtype)
    declared = math.prod(shape) * dtype.itemsize
    if stored < declared:
        raise FileError(f"truncated NPY file: it has {stored:,} of {declared:,} bytes of samples")
    data = np.load(path, mmap_mode="r" if options.mapped else None, allow_pickle=False)
    return Dataset(data, "Q" * data.ndim)


def prepare(dataset: Dataset, name: str) -> Dataset:
    return dataset


def write(stream: BinaryIO, dataset: Dataset, name: str) -> None:
    np.save(stream, dataset.with_alpha(), allow_pickle=False)
