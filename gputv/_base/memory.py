"""How much memory a solve needs, and the error for one that does not fit."""

import functools
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")


@functools.cache
def host_memory() -> float:
    """The least of physical memory, the container's or job's limit and ``ulimit -v``, in bytes."""
    return min([*_system_limits(), *_cgroup_limits()], default=math.inf)


@contextmanager
def explained_memory(size: int, device: str) -> Iterator[None]:
    """Explain running out of memory in a job of about `size` bytes.

    Linux grants memory that it does not have and later kills the process, so a job that cannot fit
    on the host is refused before it starts.
    """
    try:
        if device == "cpu" and size > host_memory():
            raise MemoryError(f"this machine has {host_memory() / 2**30:.3g} GiB")
        yield
    except MemoryError as error:
        raise MemoryError(
            f"the solve needs at least {size / 2**30:.3g} GiB on {device}, which is not available "
            f"({error}). Pass a Dask array, or use `gputv denoise --chunks`, to solve it in chunks."
        ) from error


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
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in ("", "memory"):
                own = Path(group.lstrip("/"))
                groups |= {own, *own.parents}
    for folder in groups:
        for file in (folder / "memory.max", "memory" / folder / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                yield int((_CGROUPS / file).read_text())
