"""Checks of the arguments that meshes and splines share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gputv._backends.transfer import accept
from gputv._base import checks
from gputv._base.arrays import Array, is_other_library, namespace, on_device_of, to_host
from gputv._splines.triangles import Floats

# Beyond this the Bernstein basis costs digits that a finer mesh does not.
_HIGHEST_DEGREE = 10


def host_array(name: str, value: Any) -> NDArray[Any]:
    """Return numbers as a NumPy array, copied from their device if they are on one."""
    array, _, masked = accept(value, name)
    checks.unmasked(name, masked)
    return to_host(array)


def home_of(value: Any) -> Array | None:
    """Return an empty array of the value's library and device, or None if that is NumPy."""
    return on_device_of(value, np.empty(0, bool)) if is_other_library(value) else None


def send_to(home: Array | None, array: NDArray[Any]) -> Array:
    """Return the array in the library and on the device that `home_of` found."""
    if home is None:
        return array
    return on_device_of(home, array, getattr(namespace(home), array.dtype.name))


def coordinates(name: str, value: Any) -> Floats:
    """Return an array of any shape whose last axis is (row, column), with NaN where masked."""
    given, _, masked = accept(value, name)
    array = to_host(given)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must hold real (row, column) pairs; got {array.dtype}")
    if array.shape[-1:] != (2,):
        raise ValueError(f"{name} must have (row, column) on its last axis; got {array.shape}")
    points = array.astype(np.float64, copy=False)
    return points if masked is None else np.where(masked, np.nan, points)


def point_list(name: str, value: Any) -> Floats:
    """Return finite points, of shape (n, 2)."""
    points = coordinates(name, value)
    if points.ndim != 2:
        raise ValueError(f"{name} must be a list of points, of shape (n, 2); got {points.shape}")
    if count := np.count_nonzero(~np.isfinite(points)):
        raise ValueError(f"{name} must be finite; got {count} masked, NaN or infinite coordinates")
    return points


def checked_degree(value: Any) -> int:
    degree = checks.integer("degree", value)
    if not 1 <= degree <= _HIGHEST_DEGREE:
        raise ValueError(f"degree must be from 1 to {_HIGHEST_DEGREE}; got {degree}")
    return degree
