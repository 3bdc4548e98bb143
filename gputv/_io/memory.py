"""The refusal, from its header alone, of a file that could not be solved in memory."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from gputv._base.errors import FileError
from gputv._base.memory import host_memory

# The least that a solve holds besides the file's samples: the data as floats, two primal
# iterates and two dual components.
_WORKING_COPIES = 5


def check_fits(shape: Sequence[int], dtype: DTypeLike) -> None:
    """Raise unless an array, and the solver's copies of it, fit in this process's memory."""
    itemsize = np.dtype(dtype).itemsize
    working = np.result_type(dtype, np.float32).itemsize
    needed = math.prod(map(int, shape)) * (itemsize + _WORKING_COPIES * working)
    limit = host_memory()
    if needed > limit:
        raise FileError(
            f"its header declares {'x'.join(map(str, shape))} {np.dtype(dtype).name} samples, "
            f"which need {needed / 2**30:,.1f} GiB of memory to solve; the limit here is "
            f"{limit / 2**30:,.1f} GiB. Use the chunked path: gputv denoise --chunks"
        )
