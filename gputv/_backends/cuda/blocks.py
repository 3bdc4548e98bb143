"""The shape of a launch whose threads lie in one line."""

import math

THREADS = 256
"""The largest block of sites.cu and measure.cu, and GATHER_THREADS of graph.cu."""

_WARP = 32


def block_for(threads: int) -> int:
    """The size of a block for this many threads: whole warps, up to `THREADS`."""
    return min(math.ceil(threads / _WARP) * _WARP, THREADS)


def blocks_for(threads: int, block: int = THREADS) -> int:
    """How many blocks of this size hold the threads."""
    return math.ceil(threads / block)
