"""Borrow the memory of a PyTorch or JAX array as NumPy's or CuPy's, and give answers back."""

from collections.abc import Callable
from typing import Any

import array_api_compat
import numpy as np

from gputv._base.arrays import Array, namespace, refuse_tracer, to_host, warn_of_gradient
from gputv._base.errors import warn

_DLPACK_CUDA = 2


def is_foreign(data: Any) -> bool:
    """Whether the solvers cannot write to this library's arrays, or CuPy runs them faster."""
    if array_api_compat.is_cupy_array(data):
        return False
    known = array_api_compat.is_torch_array(data) or array_api_compat.is_jax_array(data)
    return known or _gpu_of(data) is not None


def borrow(data: Any, cuda_count: Callable[[], int | str]) -> tuple[Array, Callable[[Array], Any]]:
    """The array as CuPy's if it is on a CUDA device and as NumPy's if not, and the way back.

    `cuda_count` gives the number of devices that CuPy can use, or the reason why there is none.
    """
    xp, data = namespace(data), _exportable(data)
    index = _gpu_of(data)
    if index is not None and isinstance(reason := cuda_count(), str):
        warn(f"The data is on a GPU but is copied to the CPU: {reason}.", RuntimeWarning)
    elif index is not None:
        import cupy

        # Each side tells the other its current stream, so the device must be current.
        def give_back(answer: Array) -> Any:
            with cupy.cuda.Device(index):
                return xp.from_dlpack(answer)

        with cupy.cuda.Device(index):
            return cupy.from_dlpack(data), give_back

    # The layout of an array that spans devices need not suit the dual's shape.
    spread = array_api_compat.is_jax_array(data) and len(data.devices()) > 1
    device = None if spread else array_api_compat.device(data)
    return to_host(data), lambda answer: xp.asarray(answer, device=device)


def _gpu_of(data: Any) -> int | None:
    try:
        kind, index = data.__dlpack_device__()
    except (AttributeError, BufferError, TypeError, ValueError):
        return None
    return int(index) if kind == _DLPACK_CUDA else None


def _exportable(data: Any) -> Any:
    """Without lazy flags, and in a dtype that NumPy has and whose answer the library can hold."""
    xp = namespace(data)
    if array_api_compat.is_torch_array(data):
        warn_of_gradient(data)
        data = data.detach().resolve_conj().resolve_neg()
    elif array_api_compat.is_jax_array(data):
        refuse_tracer(data)
    name = str(data.dtype).rpartition(".")[2]
    exotic = name.startswith(("bfloat", "float8"))
    wide = name in ("int32", "uint32", "int64", "uint64")
    if exotic or (wide and not _has_float64(data)):
        return xp.astype(data, xp.float32)
    return data


def _has_float64(data: Any) -> bool:
    if array_api_compat.is_jax_array(data):
        return bool(namespace(data).result_type(float) == np.float64)
    return getattr(data.device, "type", None) != "mps"
