"""The device manager: which devices there are, and which one a job takes."""

import functools
import os
import re
from typing import Any

from gputv._errors import DeviceError

_NAME = re.compile(r"auto|cpu|cuda(?::([0-9]+))?")


@functools.cache
def cuda_count() -> int | str:
    """The number of CUDA devices, or the reason why there is none, with its remedy."""
    try:
        import cupy
    except ImportError as error:
        return (
            f"CuPy cannot be imported ({error}). Install gputv with the extra that matches your "
            "driver, cuda12 or cuda13"
        )
    try:
        return int(cupy.cuda.runtime.getDeviceCount()) or "CUDA reports no device"
    except Exception as error:
        return f"CuPy finds no usable GPU ({error}). Check the NVIDIA driver with nvidia-smi"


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
