"""Checks of the arguments that meshes and splines share."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from array_api_compat import is_cupy_array
from numpy.typing import NDArray

from gputv._splines.triangles import Floats

# Beyond this the Bernstein basis costs digits that a finer mesh does not.
HIGHEST_DEGREE = 10


def host_array(name: str, value: Any) -> NDArray[Any]:
    """Return numbers as a NumPy array, copied from their device if they are on one."""
    if is_cupy_array(value):
        value = value.get()
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, got {type(value).__name__} of {array.dtype}")
    return array


def coordinates(name: str, value: Any) -> Floats:
    """Return an array of any shape whose last axis is (row, column)."""
    array = host_array(name, value)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must hold real (row, column) pairs, got {array.dtype}")
    if array.shape[-1:] != (2,):
        raise ValueError(f"{name} must have (row, column) on its last axis, got {array.shape}")
    return array.astype(np.float64, copy=False)


def point_list(name: str, value: Any) -> Floats:
    """Return finite points, of shape (n, 2)."""
    points = coordinates(name, value)
    if points.ndim != 2:
        raise ValueError(f"{name} must be a list of points, of shape (n, 2), got {points.shape}")
    if count := np.count_nonzero(~np.isfinite(points)):
        raise ValueError(f"{name} must be finite, got {count} NaN or infinite coordinates")
    return points


def number(name: str, value: Any, *, positive: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not math.isfinite(value) or value < 0 or (positive and value == 0):
        raise ValueError(f"{name} must be finite and {'>' if positive else '>='} 0, got {value!r}")
    return float(value)


def integer(name: str, value: Any, lowest: int, highest: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if not lowest <= int(value) <= highest:
        allowed = f"from {lowest} to {highest}" if highest < math.inf else f"at least {lowest}"
        raise ValueError(f"{name} must be {allowed}, got {value!r}")
    return int(value)
