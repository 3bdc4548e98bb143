"""What the conventions around HDF5 say about a dataset's axes and its voxel size."""

import re
from typing import Any

import numpy as np

from gputv._io import dimensions
from gputv._io.calibration import Voxel

ELEMENT_SIZE = "element_size_um"  # of Fiji's and ilastik's plug-ins: Z, Y, X
_EVEN = 1e-3  # how far the steps between coordinates may differ, as float32 makes them


def describe(array: Any) -> tuple[str, Voxel]:
    """Return the letters and the voxel size, from dimension scales, NeXus or ELEMENT_SIZE."""
    names, coordinates = zip(*(_axis(array, k) for k in range(array.ndim)), strict=True)
    letters = dimensions.letters(names)
    steps = [_step(found, n) for found, n in zip(coordinates, array.shape, strict=True)]
    sizes = np.ravel(array.attrs.get(ELEMENT_SIZE, ()))
    if not any(steps) and not sizes.size:
        return letters, Voxel()
    letters = dimensions.with_space(letters)
    if sizes.size:
        lengths = {a: (size, "µm") for a, size in zip("XYZ", sizes[::-1], strict=False)}
    else:
        lengths = {a: step for a, step in zip(letters, steps, strict=True) if step}
    return letters, Voxel.of(**{a: lengths[a] for a in "XYZ" if a in lengths and a in letters})


def _axis(array: Any, k: int) -> tuple[str, Any]:
    """Return an axis's name and the dataset of its coordinates, as far as it has them."""
    dimension, group = array.dims[k], array.parent
    if len(dimension):
        return dimension.label or dimension[0].name.rpartition("/")[2], dimension[0]
    is_signal = _text(group.attrs.get("signal", "")) == array.name.rpartition("/")[2]
    listed = array.attrs.get("axes", group.attrs.get("axes", "") if is_signal else "")
    names = [name for item in np.ravel(listed) for name in re.split(r"[:,]", _text(item))]
    name = names[k].strip() if len(names) == array.ndim else ""
    return dimension.label or name, group.get(name) if name.strip(".") else None


def _step(coordinates: Any, length: int) -> tuple[float, str] | None:
    """Return the distance between even coordinates whose unit is a length."""
    if length < 2 or getattr(coordinates, "shape", None) != (length,):
        return None
    unit = _text(coordinates.attrs.get("units", ""))
    if coordinates.dtype.kind not in "iuf" or not Voxel.of(X=(1, unit)).to("m"):
        return None
    steps = np.diff(coordinates[:].astype(float))
    return (abs(steps.mean()), unit) if np.allclose(steps, steps.mean(), _EVEN, 0) else None


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
