"""The refusal, from its header alone, of a file that could not be solved in memory."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from gputv._files.dataset import FileError

# The least that a solve holds besides the file's samples: the data as floats, two primal
# iterates and two dual components.
_WORKING_COPIES = 5
_CGROUPS = Path("/sys/fs/cgroup")


def check_fits(shape: Sequence[int], dtype: DTypeLike) -> None:
    """Raise unless an array, and the solver's copies of it, fit in this process's memory."""
    itemsize = np.dtype(dtype).itemsize
    working = np.result_type(dtype, np.float32).itemsize
    needed = math.prod(map(int, shape)) * (itemsize + _WORKING_COPIES * working)
    limit = memory_limit()
    if needed > limit:
        raise FileError(
            f"its header declares {'x'.join(map(str, shape))} {np.dtype(dtype).name} samples, "
            f"which need {needed / 2**30:,.1f} GiB of memory to solve; the limit here is "
            f"{limit / 2**30:,.1f} GiB. Use the chunked path: gputv denoise --chunks, "
            "from Zarr, NPY or uncompressed TIFF"
        )


def memory_limit() -> float:
    """Return the least of physical memory, the container's limit and ``ulimit -v``, in bytes."""
    return min([*_system_limits(), *_cgroup_limits()], default=math.inf)


def _system_limits() -> Iterator[int]:
    if sys.platform != "win32":
        import resource

        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        if address_space != resource.RLIM_INFINITY:
            yield address_space


def _cgroup_limits() -> Iterator[int]:
    """Yield the limits of our control group and its ancestors, as Docker and Slurm set them."""
    groups = {Path()}
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in ("", "memory"):
                own = Path(group.lstrip("/"))
                groups |= {own, *own.parents}
    for folder in groups:
        for file in (folder / "memory.max", "memory" / folder / "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):
                yield int((_CGROUPS / file).read_text())
