"""The device manager: which devices there are, and which one a job takes."""

import functools
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from gputv._backends.device_memory import is_out_of_memory, own_pool
from gputv._base.errors import DeviceError, warn

_NAME = re.compile(r"auto|cpu|cuda(?::([0-9]+))?")

GPU_ELEMENTS = 2**20
"""A NumPy array of this size is taken to repay starting CuPy and the copies each way."""


@functools.cache
def cuda_count() -> int | str:
    """The number of CUDA devices, or the reason why there is none, with its remedy."""
    try:
        import cupy
    except Exception as error:
        return (
            f"CuPy cannot be imported ({error}). Install gputv with the extra that matches your "
            "driver, cuda12 or cuda13"
        )
    try:
        return int(cupy.cuda.runtime.getDeviceCount()) or "CUDA reports no device"
    except Exception as error:
        return f"CuPy finds no usable GPU ({error}). Check the NVIDIA driver with nvidia-smi"


@functools.cache
def cuda_fault(index: int) -> str | None:
    """Why CuPy cannot compute on a device that exists, with the remedy, or None if it can.

    CuPy imports and counts devices without NVRTC, and with one too new for the device.
    """
    import cupy

    try:
        with cupy.cuda.Device(index), own_pool():
            float(cupy.arange(3).sum())
    except Exception as error:
        if is_out_of_memory(error):
            raise  # A full device says nothing about CuPy.
        return (
            f"CuPy cannot compute on cuda:{index} ({type(error).__name__}: {error}). Install gputv "
            "with the extra cuda13, or with cuda12 for an older driver or a GPU before Turing"
        )
    return None


@contextmanager
def on_stream(index: int, stream: int) -> Iterator[None]:
    """Send CuPy's work to another library's CUDA stream, given by its handle, on GPU `index`."""
    import cupy

    described = SimpleNamespace(__cuda_stream__=lambda: (0, stream))
    with cupy.cuda.Device(index), cupy.cuda.Stream.from_external(described):
        yield


def forget() -> None:
    """Look at the devices again when they are next needed."""
    cuda_count.cache_clear()
    cuda_fault.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=forget)  # A child cannot use its parent's CUDA context.


def devices() -> list[str]:
    """The devices that `device=` can name on this machine.

    Examples
    --------
    >>> gputv.devices()[0]
    'cpu'
    """
    count = cuda_count()
    return ["cpu", *(f"cuda:{index}" for index in range(count if isinstance(count, int) else 0))]


def requested(device: Any) -> str | None:
    """The checked name of the device asked for, or None for the manager's choice."""
    source = "device" if device is not None else "GPUTV_DEVICE"
    name = device if device is not None else os.environ.get(source, "").strip() or "auto"
    if not isinstance(name, str) or not (match := _NAME.fullmatch(name)):
        error = ValueError if isinstance(name, str) else TypeError
        raise error(f"{source} must be 'auto', 'cpu', 'cuda' or 'cuda:N'; got {name!r}")
    if name.startswith("cuda"):
        if isinstance(count := cuda_count(), str):
            raise DeviceError(f"{source}={name!r} cannot be used: {count}, or use 'cpu'.")
        if int(match[1] or 0) >= count:
            raise DeviceError(f"{source}={name!r} does not exist: use one of {devices()}.")
    return None if name == "auto" else name


def current() -> int:
    """CuPy's current device in this thread. It is 0 as long as CuPy has not been imported."""
    cupy = sys.modules.get("cupy")
    return int(cupy.cuda.runtime.getDevice()) if cupy and isinstance(cuda_count(), int) else 0


def choose(
    name: str | None, home: int | None, elements: int, default: int | None = None
) -> int | None:
    """The GPU for a job, or None for the CPU.

    `name` comes from `requested`, and `home` is the GPU that holds the data. A size of 0 keeps
    host data on the host. Without a `default`, host data goes to the current device.
    """
    unasked = name is None and home is None
    if name == "cpu" or (unasked and (elements < GPU_ELEMENTS or isinstance(cuda_count(), str))):
        return None
    if number := (name or "").partition(":")[2]:
        return int(number)
    if home is not None:
        return home
    return current() if default is None else default


def is_usable(index: int, required: bool) -> bool:
    """Whether CuPy can compute on a GPU. If not, this raises or warns."""
    if (fault := cuda_fault(index)) is None:
        return True
    if required:
        raise DeviceError(f"{fault}, or use device='cpu'.")
    warn(f"{fault}. The solve runs on the CPU; device='cpu' silences this.", RuntimeWarning)
    return False
