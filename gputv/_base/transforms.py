"""Fourier and cosine transforms, by SciPy's interface, on the device of the array."""

import importlib
import math
from typing import Any

import array_api_compat
import numpy as np

from gputv._base.arrays import Array, namespace, on_device_of, to_host

_THREADED = 2**15  # elements; a smaller transform does not repay a second thread


def transform(name: str, array: Array, threads: int = 1, **options: Any) -> Array:
    """``scipy.fft.<name>(array, **options)``, which keeps single precision."""
    if array_api_compat.is_cupy_array(array):
        return getattr(importlib.import_module("cupyx.scipy.fft"), name)(array, **options)
    workers = threads if math.prod(array.shape) >= _THREADED else 1
    function = getattr(importlib.import_module("scipy.fft"), name)
    answer = function(to_host(array), workers=workers, **options)
    if isinstance(array, np.ndarray):
        return answer
    return on_device_of(array, answer, getattr(namespace(array), answer.dtype.name))
