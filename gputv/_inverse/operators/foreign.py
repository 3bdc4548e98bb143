"""The caller's matrix, linear operator or pair of functions, as an Operator."""

import math
from collections.abc import Callable
from typing import Any

import array_api_compat
import numpy as np

from gputv._backends.transfer import Restore, accept
from gputv._base import checks
from gputv._base.arrays import Array, is_complex, namespace, on_device_of, to_host
from gputv._inverse.operators.base import Operator, as_floating, checked_shape
from gputv._plan.building import dtypes

Function = Callable[[Array], Any]


class Functions(Operator):
    """`flat` functions take and give vectors. `restore` makes arrays of the caller's library."""

    def __init__(
        self, functions: tuple[Function, Function], flat: bool, restore: Restore, data: Array
    ) -> None:
        self.functions, self.flat, self.restore = functions, flat, restore
        self.output_shape = tuple(data.shape)

    def _apply(self, x: Array) -> Array:
        return self._shaped(self.call(0, x), self.output_shape, "the operator", "data")

    def _adjoint(self, y: Array) -> Array:
        return self._shaped(self.call(1, y), self.input_shape, "its adjoint", "the unknown")

    def call(self, which: int, array: Array) -> Array:
        xp, name = namespace(array), ("the operator", "the adjoint")[which]
        given = xp.reshape(array, (-1,))  # which also makes it contiguous, as C code needs
        answer = self.functions[which](
            self.restore(xp.reshape(given, (-1,) if self.flat else array.shape))
        )
        if not hasattr(answer, "shape"):
            raise TypeError(f"{name} must return an array; got a {type(answer).__name__}")
        answer = accept(answer, f"the result of {name}").array
        if namespace(answer) is not xp or answer.device != array.device:
            raise TypeError(
                f"{name} must return arrays on the device of the data, {array.device}; "
                f"got one on {answer.device}"
            )
        return answer

    def _shaped(self, array: Array, shape: tuple[int, ...], source: str, target: str) -> Array:
        if tuple(array.shape) == shape:
            return array
        if not self.flat or math.prod(array.shape) != math.prod(shape):
            raise ValueError(
                f"{source} gives an array of shape {tuple(array.shape)}, but {target} has the "
                f"shape {shape}"
            )
        return namespace(array).reshape(array, shape)


def as_operator(given: Any, data: Array, shape: Any, restore: Restore) -> Operator:
    """The operator that maps an unknown of `shape`, if that is given, to this data."""
    shape, size = None if shape is None else checked_shape(shape), math.prod(data.shape)
    if isinstance(given, Operator):
        if (shape or given.input_shape, tuple(data.shape)) != (
            given.input_shape,
            given.output_shape,
        ):
            raise ValueError(
                f"the operator maps the shape {given.input_shape} to {given.output_shape}; got "
                f"data of shape {tuple(data.shape)}" + (f" and shape={shape}" if shape else "")
            )
        return given
    if isinstance(given, tuple | list) and len(given) == 2 and all(map(callable, given)):
        pair = Functions((given[0], given[1]), False, restore, data)
        pair.input_shape = shape or tuple(pair.call(1, namespace(data).zeros_like(data)).shape)
        return pair

    if hasattr(given, "matvec") and hasattr(given, "rmatvec"):
        flat = Functions((given.matvec, given.rmatvec), True, restore, data)
    else:
        given = _matrix(given, data)
        flat = Functions(_products(given), True, lambda array: array, data)
    rows, columns = getattr(given, "shape", None) or (size, None)
    if rows != size:
        raise ValueError(f"the operator has {rows} rows, but data has {size} elements")
    if columns is None:
        columns = math.prod(flat.call(1, namespace(data).zeros_like(data)).shape)
    flat.input_shape = shape or _shape_of_unknown(given, columns, data)
    if math.prod(flat.input_shape) != columns:
        raise ValueError(f"the operator has {columns} columns, which do not fill shape={shape}")
    return flat


def _shape_of_unknown(given: Any, columns: int, data: Array) -> tuple[int, ...]:
    for name in ("dims", "vshape"):  # as PyLops and ASTRA call it
        if np.size(declared := getattr(given, name, ())) > 1:
            return tuple(map(int, declared))
    if data.ndim > 1 and columns != math.prod(data.shape):
        raise ValueError(
            f"pass shape=, the shape of the unknown: the operator has {columns} columns, and does "
            "not say how they are arranged"
        )
    return tuple(data.shape) if data.ndim > 1 else (columns,)


def _matrix(given: Any, data: Array) -> Any:
    """A dense or sparse matrix on the device of the data."""
    if hasattr(given, "tocsr"):
        if array_api_compat.is_cupy_array(data):
            from cupyx.scipy.sparse import csr_matrix

            wide = np.result_type(given.dtype, np.float32)
            return csr_matrix(given.tocsr().astype(wide, copy=False))
        return (given.get() if type(given).__module__.startswith("cupyx") else given).tocsr()
    if callable(given) or np.ndim(given) != 2:
        raise TypeError(
            "operator must be a matrix, an object with matvec and rmatvec, or a pair of functions "
            f"(forward, adjoint); got a {type(given).__name__}"
            + (f" of shape {given.shape}" if hasattr(given, "shape") else "")
        )
    matrix, _, masked = accept(given, "operator")
    checks.unmasked("operator", masked)
    if namespace(matrix) is not namespace(data) or matrix.device != data.device:
        host = as_floating(to_host(matrix))
        matrix = on_device_of(data, host, getattr(namespace(data), host.dtype.name))
    # Mixed dtypes would convert the whole matrix in every product.
    return as_floating(matrix, namespace(data).result_type(dtypes(matrix)[0], dtypes(data)[0]))


def _products(matrix: Any) -> tuple[Function, Function]:
    transposed = matrix.T

    def times(operand: Any, vector: Array) -> Array:
        xp = namespace(vector)
        if is_complex(vector) and not xp.isdtype(matrix.dtype, "complex floating"):
            parts = [operand @ part for part in (xp.real(vector), xp.imag(vector))]
            return xp.astype(parts[0], vector.dtype) + 1j * xp.astype(parts[1], vector.dtype)
        return operand @ vector

    def adjoint(y: Array) -> Array:
        xp = namespace(y)
        return xp.conj(times(transposed, xp.conj(y)))

    return lambda x: times(matrix, x), adjoint
