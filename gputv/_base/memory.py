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


class DeviceMemoryError(MemoryError):
    """GPU `index` is too small for a job. The message is the `shortage` and a remedy."""

    index: int
    shortage: str


def device_memory_error(
    size: int, index: int, cause: Exception, is_chunk: bool
) -> DeviceMemoryError:
    shortage = _shortage(size, f"cuda:{index}", cause, is_chunk)
    error = DeviceMemoryError(f"{shortage}. {_remedy(is_chunk)}")
    error.index, error.shortage = index, shortage
    return error


@contextmanager
def explained_memory(size: int, is_chunk: bool = False) -> Iterator[None]:
    """Explain running out of the host's memory in a job of about `size` bytes.

    Linux grants memory that it does not have and later kills the process, so a job that cannot fit
    is refused before it starts.
    """
    try:
        if size > host_memory():
            raise MemoryError(f"this machine has {host_memory() / 2**30:.3g} GiB")
        yield
    except MemoryError as error:
        raise MemoryError(
            f"{_shortage(size, 'cpu', error, is_chunk)}. {_remedy(is_chunk)}"
        ) from error


def _shortage(size: int, device: str, cause: Exception, is_chunk: bool) -> str:
    return (
        f"{'one chunk' if is_chunk else 'the solve'} needs at least {size / 2**30:.3g} GiB on "
        f"{device}, which is not available ({cause})"
    )


def _remedy(is_chunk: bool) -> str:
    if is_chunk:
        return "Use smaller chunks."
    return "Pass a Dask array, or use `gputv denoise --chunks`, to solve it in chunks."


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
