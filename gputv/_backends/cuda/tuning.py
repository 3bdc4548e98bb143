"""Time a kernel's candidates on a device once, and remember which is fastest."""

import math
import threading
from collections.abc import Callable, Hashable, Mapping
from typing import Any

TIMED_ELEMENTS = 2**22
"""A smaller solve partly lives in the cache, where a timing says little about a large one."""

_ROUNDS = 3  # the first may find the device's clocks still rising

# By device and kind of problem.
_FASTEST: dict[tuple[int, Hashable], int] = {}
_TIMING = threading.Lock()


def fastest_depth(kind: Hashable, launches: Mapping[int, Callable[[], None]]) -> int:
    """The depth at which an iteration takes least time on the current device.

    Each of `launches` runs as many iterations as its key says, and may be called several times.
    They are timed only for the first problem of a `kind`.
    """
    import cupy

    key = cupy.cuda.runtime.getDevice(), kind
    with _TIMING:
        if key not in _FASTEST:
            best = dict.fromkeys(launches, math.inf)
            for _ in range(_ROUNDS):
                for depth, launch in launches.items():
                    best[depth] = min(best[depth], seconds(launch) / depth)
            _FASTEST[key] = min(best, key=best.__getitem__)
        return _FASTEST[key]


def fastest_depths(device: int) -> list[int]:
    """The depths that have been chosen on this device so far."""
    with _TIMING:
        return sorted({depth for (index, _), depth in _FASTEST.items() if index == device})


def seconds(work: Callable[[], Any]) -> float:
    """How long the current stream takes over what `work` gives it. This waits for the device."""
    import cupy

    start, end = cupy.cuda.Event(), cupy.cuda.Event()
    start.record()
    work()
    end.record()
    end.synchronize()
    return float(cupy.cuda.get_elapsed_time(start, end)) / 1000
