"""Aligned arrays, whose memory the next solve can use again.

The system takes back large blocks when they are freed. Faulting their pages in again would add a
quarter to the time of a 512x512 image, so a few blocks are kept once no array refers to them.
"""

import itertools
import math
import weakref
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np

from gputv._base.arrays import Array

_PAGE = 4096
_STAGGER = 576  # bytes: nine cache lines, so that 64 arrays in a row start on different ones
_SMALLEST = 2**16  # bytes; a smaller array stays in the cache, and the allocator keeps its pages
_LARGEST_KEPT = 2**23  # bytes; beside a larger solve the page faults do not count

_spare: deque[Array] = deque(maxlen=8)  # enough for one solve, and at most 64 MiB
_count = itertools.count()


def allocate(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """A large array starts on a cache line, so that no vector straddles two.

    Each starts at another place in its page: addresses 4096 bytes apart stall one another.
    """
    size = math.prod(shape) * dtype.itemsize
    if size < _SMALLEST:
        return np.empty(shape, dtype)
    memory = _take(size + _PAGE)
    start = (next(_count) * _STAGGER - memory.ctypes.data) % _PAGE
    # Through a memoryview, so that every view of the array refers to it, and not to `memory`.
    array = np.frombuffer(memory.data[start : start + size], dtype)
    if size <= _LARGEST_KEPT:
        weakref.finalize(array, _spare.append, memory)
    return array.reshape(shape)


def _take(size: int) -> Array:
    with suppress(IndexError):  # another thread took the last
        for _ in range(len(_spare)):
            if len(memory := _spare.pop()) == size:
                return memory
            _spare.appendleft(memory)
    return np.empty(size, np.uint8)
