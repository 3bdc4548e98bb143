"""Brings the caller's array to the device that computes, and the answer back."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple, TypeVar

import array_api_compat
import numpy as np

from gputv._backends import devices
from gputv._backends.base import Backend
from gputv._backends.cpu import CpuBackend
from gputv._backends.device_memory import in_turn, is_out_of_memory, make_room_for_tables, own_pool
from gputv._base import checks, foreign
from gputv._base.arrays import Array, Flags, computed, gpu_of, namespace, to_host, upload
from gputv._base.errors import warn
from gputv._base.memory import device_memory_error
from gputv._base.options import Placement
from gputv._base.subnormals import assign

Answer = TypeVar("Answer")
Restore = Callable[[Array], Array]
Work = Callable[[Array, Backend, Restore], Answer]


def unchanged(array: Array) -> Array:
    return array


class Accepted(NamedTuple):
    array: Array  # one that solvers can use
    restore: Restore = unchanged  # the way back to the caller's type
    masked: Flags | None = None


def accept(data: Any, name: str = "data") -> Accepted:
    data = computed(data)  # only `solve` and `denoise` have a chunked path
    on_host = isinstance(data, np.ndarray | np.generic | list | tuple)
    if on_host or not array_api_compat.is_array_api_obj(data):
        # NumPy reads more than DLPack carries, such as Arrow's nulls.
        array, masked = checks.read_by_numpy(name, data)
        if array.dtype.kind not in "biufc":
            raise TypeError(f"{name} must hold numbers; got dtype {array.dtype}")
        return Accepted(array, masked=masked)
    if foreign.is_foreign(data):
        return Accepted(*foreign.borrow(data, devices.cuda_count))
    return Accepted(data)


def run_placed(
    array: Array, placement: Placement, job: Work[Answer], size: int, *, iterative: bool = True
) -> Answer:
    """Call ``job(array, backend, back)`` where it is to run. `back` returns an array from there.

    `size` is about the bytes that it takes on a GPU. A job that is not `iterative` reads its data
    too few times to repay copying it to one.
    """
    name, home = devices.requested(placement.device), gpu_of(array)
    movable = iterative and isinstance(array, np.ndarray) and not _is_long(array)
    index = devices.choose(name, home, math.prod(array.shape) * movable, placement.current_gpu)
    required = name is not None or home is not None
    try:
        if index is not None and devices.is_usable(index, required):
            on_gpu = partial(_run_on_gpu, array, index, placement, job)
            return in_turn(index, size, on_gpu) if placement.is_chunk else on_gpu()
    except Exception as error:
        if index is None or not is_out_of_memory(error):
            raise
        if required or not placement.falls_back:
            raise device_memory_error(size, index, error, placement.is_chunk) from error
        warn(f"The GPU ran out of memory ({error}), so the solve runs on the CPU.", RuntimeWarning)
    cpu = CpuBackend(placement.fused, placement.threads)
    if home is not None:
        return job(to_host(array), cpu, lambda answer: moved_beside(answer, array))
    return job(array, cpu if namespace(array) is np else Backend(), unchanged)


def store(out: Any, answer: Any) -> None:
    """Write an answer into an array of any library, on any device."""
    if gpu_of(out) is not None:
        with out.device:
            assign(out, moved_beside(accept(answer).array, out))
    else:
        out[...] = answer if type(answer) is type(out) else moved_beside(answer, out)


def _run_on_gpu(array: Array, index: int, placement: Placement, job: Work[Answer]) -> Answer:
    import cupy

    from gputv._backends.cuda import CudaBackend

    backend = CudaBackend(index, placement.fused)
    with cupy.cuda.Device(index), nullcontext() if gpu_of(array) == index else own_pool():
        make_room_for_tables(math.prod(array.shape))
        return job(_copy_to_gpu(array, index), backend, lambda answer: moved_beside(answer, array))


def _is_long(array: Any) -> bool:
    return bool(array.dtype.char in "gG")


def _portable(host: Any) -> Any:
    """A GPU has no long double."""
    return host.astype(complex if host.dtype.kind == "c" else float) if _is_long(host) else host


def _copy_to_gpu(array: Array, index: int) -> Array:
    import cupy

    if gpu_of(array) == index:
        return array
    if gpu_of(array) is None:
        with cupy.cuda.Device(index):
            return upload(_portable(to_host(array)))
    # Nothing orders the streams of two devices, so each in turn finishes its part.
    with array.device:
        source = cupy.ascontiguousarray(array).reshape(array.shape)
        cupy.cuda.get_current_stream().synchronize()
    with cupy.cuda.Device(index):
        copy = cupy.asarray(source)
        cupy.cuda.get_current_stream().synchronize()
    return copy


def moved_beside(array: Array, like: Any) -> Any:
    """The array in the library and on the device of `like`. It is copied only if it must be."""
    if (index := gpu_of(like)) is not None:
        return _copy_to_gpu(array, index)
    if isinstance(like, np.ndarray):
        return to_host(array)
    xp, device = namespace(like), array_api_compat.device(like)
    if namespace(array) is xp and array_api_compat.device(array) == device:
        return array
    return xp.asarray(_portable(to_host(array)), device=device)
