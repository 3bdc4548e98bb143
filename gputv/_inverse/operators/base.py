"""What a linear operator provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from gputv._backends.cpu import available_threads
from gputv._backends.transfer import accept
from gputv._base import checks
from gputv._base.arrays import Array, device_of, is_complex, namespace, on_device_of
from gputv._plan.building import dtypes


class Operator(ABC):
    """A linear map from arrays of `input_shape` to arrays of `output_shape`."""

    input_shape: tuple[int, ...]
    output_shape: tuple[int, ...]

    _norm: float | None = None  # an upper bound that is nearly attained, if one is known
    _sampled: Array = None  # if not all outputs are measurements, a mask of those that are
    _threads: int | None = None

    @abstractmethod
    def _apply(self, x: Array) -> Array:
        """A x, for a floating-point array of the right shape on the current device."""

    @abstractmethod
    def _adjoint(self, y: Array) -> Array:
        """The conjugate transpose of A times y."""

    def _first_guess(self, data: Array) -> Array | None:
        """An input whose output is like the data, if there is a better one than the adjoint's."""
        return None

    def _quick_gradient(self, data: Array) -> Callable[[Array], Array] | None:
        """The function A'(A x - data), if there is a shorter way than the two products."""
        return None

    def apply(self, x: Any) -> Array:
        """The operator times `x`, an array of `input_shape`."""
        return self._checked(self._apply, "x", x, self.input_shape)

    def adjoint(self, y: Any) -> Array:
        """Its conjugate transpose times `y`, an array of `output_shape`."""
        return self._checked(self._adjoint, "y", y, self.output_shape)

    def _checked(self, function: Any, name: str, given: Any, shape: tuple[int, ...]) -> Array:
        array, restore, masked = accept(given, name)
        checks.unmasked(name, masked)
        if tuple(array.shape) != shape:
            raise ValueError(f"{name} must have the shape {shape}; got {tuple(array.shape)}")
        with device_of(array):
            return restore(function(as_floating(array)))

    @property
    def _workers(self) -> int:
        return self._threads or available_threads()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.input_shape} -> {self.output_shape})"


def as_floating(array: Array, real: Any = None) -> Array:
    """The array in a real dtype or its complex one, by default the one that solvers compute in."""
    xp, real = namespace(array), dtypes(array)[0] if real is None else real
    if is_complex(array):
        return xp.astype(array, xp.complex64 if real == xp.float32 else xp.complex128, copy=False)
    return xp.astype(array, real, copy=False)


def checked_shape(shape: Any) -> tuple[int, ...]:
    sizes = shape if np.ndim(shape) else [shape]
    return tuple(checks.integer("shape", size, 1) for size in sizes)


class Resident:
    """A host array, and its copy in the precision and on the device where it was last used."""

    def __init__(self, values: Array) -> None:
        self.values = values
        self._copy: tuple[Any, Array] = None, None

    def like(self, array: Array) -> Array:
        xp, real = namespace(array), dtypes(array)[0]
        key, copy = self._copy
        if key != (xp, array.device, real):
            wide = xp.complex64 if real == xp.float32 else xp.complex128
            copy = on_device_of(array, self.values, wide if is_complex(self.values) else real)
            self._copy = (xp, array.device, real), copy
        return copy
