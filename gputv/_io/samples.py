"""Results as a file's dtype: rounded to nearest, and clipped instead of wrapped."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gputv._base.errors import warn


def cast(values: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """Return the values of ``dtype`` that are nearest to ``values``."""
    target = np.dtype(dtype)
    if values.dtype == target:
        return values
    if values.dtype.kind == "c" and target.kind != "c":
        raise ValueError(f"complex data cannot be stored as {target.name}")
    if target.kind == "c":
        return values.astype(target)
    low, high = limits(target)
    if target.kind == "f":
        narrows = values.dtype.kind == "f" and target.itemsize < values.dtype.itemsize
        return (np.clip(values, low, high) if narrows else values).astype(target)
    rounded = np.rint(values, dtype=np.result_type(values, target, np.float32))
    if np.isnan(rounded).any():
        raise ValueError(f"NaN cannot be stored as {target.name}: choose a float --dtype")
    np.clip(rounded, low, high, out=rounded)
    return np.asarray(rounded.astype(target))


def cast_and_report(values: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Cast, and warn about the values that lay outside the dtype's range."""
    stored = cast(values, dtype)
    if dtype.kind != "c" and stored is not values:
        low, high = limits(dtype)
        # As float64 scalars, the limits are not rounded to the values' dtype.
        outside = (values < np.float64(low - 0.5)) | (values > np.float64(high + 0.5))
        if clipped := np.count_nonzero(outside):
            warn(
                f"{clipped} values were clipped to the range of {dtype.name}, {low:g} to {high:g}; "
                "a wider --dtype keeps them"
            )
    return stored


def holds(dtype: np.dtype[Any], value: float) -> bool:
    """Tell whether a real dtype has this value, or as floats one that it rounds to."""
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return bool(np.isfinite(dtype.type(value)) == np.isfinite(float(value)))
    low, high = limits(dtype)
    return low <= value <= high and value == int(value)


def limits(dtype: np.dtype[Any]) -> tuple[float, float]:
    if dtype.kind == "b":
        return 0.0, 1.0
    if dtype.kind == "f":
        largest = float(np.finfo(dtype).max)
        return -largest, largest
    info = np.iinfo(dtype)
    # The largest 64-bit integers round up as floats, and would then wrap.
    high = float(info.max) if float(info.max) == info.max else np.nextafter(float(info.max), 0)
    return float(info.min), float(high)
