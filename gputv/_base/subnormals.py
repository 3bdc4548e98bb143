"""Float32 arithmetic on a GPU that keeps subnormal numbers, those below 1.2e-38.

CuPy compiles every kernel with flush-to-zero, and has no option against it. That is harmless in the
solvers' units, where the data spans -1..1. So whatever computes on the caller's own numbers goes
through this module. It writes the instructions in PTX, which the compiler takes as they are.
"""

import functools
from collections.abc import Sequence
from typing import Any

import array_api_compat
import numpy as np

from gputv._base.arrays import Array, namespace

_CONVERSIONS = {
    ("float32", "float64"): 'asm("cvt.f64.f32 %0, %1;" : "=d"(y) : "f"(x))',
    ("float64", "float32"): 'asm("cvt.rn.f32.f64 %0, %1;" : "=f"(y) : "d"(x))',
}
_INSTRUCTIONS = {
    "add": "add.rn.f32",
    "subtract": "sub.rn.f32",
    "multiply": "mul.rn.f32",
    "maximum": "max.f32",
    "minimum": "min.f32",
}


def is_flushed(array: Array, dtype: Any = None) -> bool:
    """Whether its library would flush subnormal numbers, in it or on the way to `dtype`."""
    if not array_api_compat.is_cupy_array(array):
        return False
    return any(np.dtype(kind).char in "fF" for kind in (array.dtype, dtype or array.dtype))


def convert(array: Array, dtype: Any, *, copy: bool = False) -> Array:
    """As `astype`."""
    xp = namespace(array)
    if array.dtype == dtype or not is_flushed(array, dtype):
        return xp.astype(array, dtype, copy=copy)
    converted = xp.empty(array.shape, dtype=dtype)
    assign(converted, array)
    return converted


def assign(target: Array, source: Array) -> None:
    """As ``target[...] = source``, for arrays of one library and device."""
    if not is_flushed(source, target.dtype):
        target[...] = source
    elif source.dtype.kind == target.dtype.kind == "c":
        assign(target.real, source.real)
        assign(target.imag, source.imag)
    elif code := _CONVERSIONS.get(names := (source.dtype.name, target.dtype.name)):
        _kernel(f"{names[0]} x", f"{names[1]} y", code)(source, target)
    else:
        target[...] = source


def complex_from(real: Array, imaginary: Array) -> Array:
    xp = namespace(real)
    kind = xp.complex64 if real.dtype == xp.float32 else xp.complex128
    joined = xp.astype(real, kind)
    if hasattr(joined, "imag"):  # NumPy and CuPy
        joined.imag[...] = imaginary
    else:
        joined += 1j * xp.astype(imaginary, kind)
    return joined


def update(array: Array, steps: Sequence[tuple[str, Array]]) -> None:
    """For a finite CuPy array: ``array[...] = ufunc(array, operand)`` for each name and operand."""
    if not is_flushed(array):
        for name, operand in steps:
            getattr(namespace(array), name)(array, operand, out=array)
        return
    operands = ", ".join(f"float32 x{k}" for k in range(len(steps)))
    code = "".join(
        f'asm("{_INSTRUCTIONS[name]} %0, %0, %1;" : "+f"(y) : "f"(x{k}));'
        for k, (name, _) in enumerate(steps)
    )
    _kernel(operands, "float32 y", code)(*(operand for _, operand in steps), array)


def extremes(values: Array) -> tuple[Array, Array]:
    """The minimum and the maximum along the last axis. NaN shows in at least one of them."""
    xp = namespace(values)
    if not is_flushed(values):
        return xp.min(values, axis=-1), xp.max(values, axis=-1)
    # Read as integers, floats of one sign are in the order of their magnitudes.
    signed = values.view(np.int32)
    least, most = signed.min(axis=-1), signed.max(axis=-1)
    most_negative = values.view(np.uint32).max(axis=-1).view(np.int32)
    low, high = xp.where(least < 0, most_negative, least), xp.where(most < 0, least, most)
    return low.view(np.float32), high.view(np.float32)


@functools.cache
def _kernel(inputs: str, output: str, code: str) -> Any:
    import cupy

    return cupy.ElementwiseKernel(inputs, output, code, "gputv_exact")
