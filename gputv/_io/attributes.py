"""The attributes by which Zarr and HDF5 arrays declare a value to mean "no data"."""

import base64
import math
import struct
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from gputv._base.errors import warn
from gputv._io.dataset import Dataset
from gputv._io.samples import holds

NO_DATA_KEYS = ("_FillValue", "missing_value", "nodata")  # CF's two, and that of raster tools
_LISTED = 5


def no_data_values(attributes: Mapping[str, Any]) -> list[float]:
    """Return the declared values. NaN is left to --nan, as in any other file."""
    marks = (mark for key in NO_DATA_KEYS for mark in _numbers(attributes.get(key)))
    return [mark for mark in marks if not math.isnan(mark)]


def marks_for(attributes: Mapping[str, Any], dataset: Dataset) -> dict[str, list[float]]:
    """Return what each such attribute becomes in the dataset's dtype; nothing if it must go."""
    found = {key: _numbers(attributes.get(key)) for key in NO_DATA_KEYS}
    return {
        key: fitting(f"attribute {key}", marks, dataset) for key, marks in found.items() if marks
    }


def fitting(name: str, marks: list[float], dataset: Dataset) -> list[float]:
    """Return the marks if the dataset's dtype holds them, or else the one that took their place."""
    dtype = dataset.data.dtype
    unfit = [mark for mark in marks if not holds(dtype, mark)]
    if unfit and dataset.no_data is not None:
        return [dataset.no_data]
    if any(not math.isnan(mark) for mark in unfit):  # integers need no mark for NaN
        warn(f"{dtype.name} cannot hold the {name} {unfit[0]:g}, which is left out")
    return [] if unfit else marks


def worth_naming(keys: Iterable[str], has_marks: bool) -> list[str]:
    """Name an array's attributes, for a format that has no place for them."""
    names = sorted(set(keys) - set(NO_DATA_KEYS))
    listed = ", ".join(names[:_LISTED]) + (", ..." if names[_LISTED:] else "")
    present = {f"the attributes ({listed})": names, "the no-data value": has_marks}
    return [what for what, found in present.items() if found]


def _numbers(attribute: Any) -> list[float]:
    """Read an attribute of one or more numbers. xarray spells a float as its bytes in Base64."""
    if isinstance(attribute, np.ndarray | np.generic):
        attribute = attribute.tolist()
    if isinstance(attribute, list):
        return [number for item in attribute for number in _numbers(item)]
    if isinstance(attribute, str):
        with suppress(ValueError):
            return [float(attribute)]
        with suppress(ValueError, struct.error):
            return list(struct.unpack("<d", base64.b64decode(attribute, validate=True)))
    return [attribute] if isinstance(attribute, int | float) else []
