"""Files that serve every input of a run: a mask, a fidelity map, an outline or an edge list."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gputv import _io
from gputv._base.errors import FileError
from gputv._io import Dataset, ReadOptions
from gputv._io.dataset import Stack
from gputv._io.naming import blaming
from gputv._io.zarr.paths import is_zarr

__all__ = ["aligned", "blaming", "read"]


def read(flag: str, path: Path) -> Dataset:
    """Read the mask or the map that a flag names. A folder is a stack of slices."""
    with blaming(f"{flag} {path}"):
        is_stack = path.is_dir() and not is_zarr(path)
        return _io.read(path, ReadOptions(stack=Stack() if is_stack else None))


def aligned(other: Dataset, dataset: Dataset, flag: str) -> NDArray[Any]:
    """Shape a mask or a map to broadcast against the data: one plane serves a whole stack."""
    values, letters, shape = other.data, other.axes, dataset.data.shape
    if "S" in letters and values.shape != shape:
        values, letters = values.max(letters.index("S")), letters.replace("S", "")
    for placed in _placements(values, letters, dataset.axes):
        if all(length in (1, wanted) for length, wanted in zip(placed.shape, shape, strict=True)):
            return placed
    raise FileError(f"{flag} is {other.describe()}, which does not fit {dataset.describe()}")


def _placements(values: NDArray[Any], letters: str, axes: str) -> list[NDArray[Any]]:
    """Return the ways to lay values along the data's ``axes``, the likeliest first.

    Named axes go by their letters. Unnamed ones are the data's last axes or its first, and more
    likely the first where the data ends in colours, channels or time.
    """
    if len(set(letters)) == len(letters) and set(letters) <= set(axes) - {"Q"}:
        order = [letters.index(letter) for letter in axes if letter in letters]
        absent = [k for k, letter in enumerate(axes) if letter not in letters]
        return [np.expand_dims(values.transpose(order), absent)]
    if values.ndim > len(axes):
        return []
    rest = (1,) * (len(axes) - values.ndim)
    first, last = values.reshape(values.shape + rest), values.reshape(rest + values.shape)
    return [first, last] if axes[-1] in "SCT" else [last, first]
