"""Seeded samples, and the trip of a file through reading and writing."""

import warnings
from pathlib import Path

import numpy as np

from gputv import _io


def noise(shape, dtype="uint8"):
    """Return samples that use the dtype's whole range, so that any lost bit shows."""
    rng, dtype = np.random.default_rng(0), np.dtype(dtype)
    if dtype.kind in "iu":
        return rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)
    return rng.random(shape) < 0.5 if dtype.kind == "b" else rng.normal(size=shape).astype(dtype)


def read(name, **options):
    return _io.read(Path(name), _io.ReadOptions(**options))


def convert(source, target, dtype=None, add=0.0, **options):
    """Write a file's samples again, through floats as after a solve. Return the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dataset = read(source, **options)
        values = dataset.data.astype(np.result_type(dataset.data, np.float32)) + add
        _io.write(Path(target), dataset.with_values(values, dtype), overwrite=True)
    return [str(warning.message) for warning in caught]
