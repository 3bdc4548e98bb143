"""A device with no kernels: every step is its Array API twin."""

from functools import partial
from typing import Any, NamedTuple

import array_api_compat
import numpy as np

from gputv._backends.reference.iteration import ArrayIteration, Iteration
from gputv._base.arrays import Array, Host, clamp, leading, namespace
from gputv._problem.certificate import Measure, measure
from gputv._problem.problem import Problem


class Conversion(NamedTuple):
    """``clamp((x + before) * factor, *ends) - after``. Twin: kernels/cpu/elementwise.cpp."""

    factor: Host  # (items,)
    before: Host | None = None  # (items, channels)
    ends: Host | None = None  # (items, channels, 2)
    after: Host | None = None  # (items, channels)


class Backend:
    """Allocates the solvers' arrays, and offers fused steps by name."""

    def __init__(self, device: str = "cpu") -> None:
        self.device = device

    def step(self, name: str, problem: Problem) -> Any:
        """The fused step for this problem, or None if the caller must run the twin.

        A backend with kernels gets it from ``bind(backend, problem)`` in its module `name`.
        """
        return None

    def iteration(self, problem: Problem) -> Iteration:
        """The step "iteration", fused if it can be."""
        return self.step("iteration", problem) or ArrayIteration(problem)

    def gap(self, problem: Problem) -> Measure:
        """The step "gap", fused if it can be."""
        return self.step("gap", problem) or partial(measure, problem)

    def empty(self, shape: tuple[int, ...], like: Array, dtype: Any = None) -> Array:
        """A contiguous array on the device of `like`, by default of its dtype."""
        dtype = like.dtype if dtype is None else dtype
        return namespace(like).empty(shape, dtype=dtype, device=array_api_compat.device(like))

    def zeros(self, shape: tuple[int, ...], like: Array) -> Array:
        """As `empty`, but filled."""
        array = self.empty(shape, like)
        array[...] = 0.0
        return array

    def rescale(self, array: Array, by: Conversion) -> None:
        """Convert an array of (items, ...) in place."""
        if by.before is not None:
            array += leading(array, by.before)
        array *= leading(array, by.factor)
        if by.ends is not None:
            low, high = (leading(array, by.ends[..., end]) for end in (0, 1))
            if isinstance(array, np.ndarray):  # without temporary arrays
                array.clip(low, high, out=array)
            else:
                array[...] = clamp(array, low, high)
        if by.after is not None:
            array -= leading(array, by.after)

    def load(self, array: Array, dtype: Any = None) -> Array:
        """A contiguous copy."""
        copy = self.empty(array.shape, array, dtype)
        copy[...] = namespace(array).astype(array, copy.dtype, copy=False)
        return copy
