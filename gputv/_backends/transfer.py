"""Brings the caller's array to the device that computes, and the answer back."""

from collections.abc import Callable
from typing import Any, TypeVar

import array_api_compat
import numpy as np

from gputv._arrays import Array, namespace
from gputv._backends import devices
from gputv._backends.base import Backend
from gputv._backends.cpu import CpuBackend
from gputv._options import Placement

Answer = TypeVar("Answer")
Restore = Callable[[Array], Array]


def _unchanged(array: Array) -> Array:
    return array


def accept(data: Any) -> tuple[Array, Restore]:
    """The data as an array that solvers can use, and the way back to the caller's type."""
    if isinstance(data, np.ndarray | np.generic) or not array_api_compat.is_array_api_obj(data):
        try:
            array = np.asarray(data)
        except ValueError as error:
            raise ValueError(f"data must be a regular array of numbers: {error}") from None
        if array.dtype.kind not in "biufc":
            raise TypeError(f"data must hold numbers; got dtype {array.dtype}")
        return array, _unchanged
    return data, _unchanged


def run_placed(
    array: Array, placement: Placement, job: Callable[[Array, Backend, Restore], Answer]
) -> Answer:
    """Call ``job(array, backend, back)`` where it is to run. `back` returns an array from there."""
    devices.requested(placement.device)
    if namespace(array) is np:
        return job(array, CpuBackend(placement.fused, placement.threads), _unchanged)
    return job(array, Backend(), _unchanged)
