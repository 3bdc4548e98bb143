"""Brings the caller's array to the device that computes, and the answer back."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import array_api_compat
import numpy as np

from gputv._backends import devices
from gputv._backends.base import Backend
from gputv._backends.cpu import CpuBackend
from gputv._base import checks, foreign
from gputv._base.arrays import Array, Flags, computed, namespace, to_host
from gputv._base.errors import warn
from gputv._base.memory import explained_memory
from gputv._base.options import Placement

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
    array: Array, placement: Placement, job: Work[Answer], *, iterative: bool = True
) -> Answer:
    """Call ``job(array, backend, back)`` where it is to run. `back` returns an array from there.

    A job that is not `iterative` reads its data too few times to repay copying it to a GPU.
    """
    name, home = devices.requested(placement.device), _gpu_of(array)
    movable = iterative and isinstance(array, np.ndarray) and not _is_long(array)
    try:
        index = devices.choose(name, home, math.prod(array.shape) if movable else 0)
        if index is not None:
            return _run_on_gpu(array, index, placement, job)
    except Exception as error:
        if name is not None or home is not None or not devices.is_out_of_memory(error):
            raise
        # The CPU starts only after this block, whose traceback keeps the GPU's arrays alive.
        cause = error.__cause__ or error
        warn(f"The GPU ran out of memory ({cause}), so the solve runs on the CPU.", RuntimeWarning)
        del cause
    cpu = CpuBackend(placement.fused, placement.threads)
    if home is not None:
        return job(to_host(array), cpu, lambda answer: _moved_beside(answer, array))
    return job(array, cpu if namespace(array) is np else Backend(), unchanged)


def store(out: Any, answer: Any) -> None:
    """Write an answer into an array of any library, on any device."""
    if array_api_compat.is_cupy_array(out):
        with out.device:
            out[...] = _moved_beside(accept(answer).array, out)
    else:
        out[...] = answer if type(answer) is type(out) else _moved_beside(answer, out)


def _run_on_gpu(array: Array, index: int, placement: Placement, job: Work[Answer]) -> Answer:
    import cupy

    from gputv._backends.cuda import CudaBackend

    backend = CudaBackend(index, placement.fused)
    with cupy.cuda.Device(index):
        if _gpu_of(array) == index:
            return job(array, backend, unchanged)
        source = array if _gpu_of(array) is not None else _portable(to_host(array))
        with explained_memory(source.nbytes, backend.device):
            copy = _copy_to_gpu(source, index)
        return job(copy, backend, lambda answer: _moved_beside(answer, array))


def _gpu_of(array: Array) -> int | None:
    return int(array.device.id) if array_api_compat.is_cupy_array(array) else None


def _is_long(array: Any) -> bool:
    return bool(array.dtype.char in "gG")


def _portable(host: Any) -> Any:
    """A GPU has no long double."""
    return host.astype(complex if host.dtype.kind == "c" else float) if _is_long(host) else host


def _copy_to_gpu(array: Array, index: int) -> Array:
    import cupy

    if _gpu_of(array) in (None, index):
        with cupy.cuda.Device(index):
            return cupy.asarray(array)
    # Nothing orders the streams of two devices, so each in turn finishes its part.
    with array.device:
        cupy.cuda.get_current_stream().synchronize()
    with cupy.cuda.Device(index):
        copy = cupy.asarray(array)
        cupy.cuda.get_current_stream().synchronize()
    return copy


def _moved_beside(answer: Array, like: Any) -> Any:
    """The answer in the library and on the device of `like`."""
    if (index := _gpu_of(like)) is not None:
        return _copy_to_gpu(answer if _gpu_of(answer) is not None else to_host(answer), index)
    if isinstance(like, np.ndarray):
        return to_host(answer)
    return namespace(like).asarray(to_host(answer), device=array_api_compat.device(like))
