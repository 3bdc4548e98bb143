"""How much memory a solve needs, and the error for one that does not fit."""

import functools
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager


@functools.cache
def host_memory() -> float:
    """The bytes of this machine's memory, or a container's limit if that is less."""
    limits = [math.inf]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            with open(path, encoding="ascii") as file:
                limits.append(int(file.read()))
        except (OSError, ValueError):
            continue
    return min(limits)


@contextmanager
def needing(size: int, device: str) -> Iterator[None]:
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
