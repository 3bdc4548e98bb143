"""A device with no kernels: every step is its Array API twin."""

from functools import partial
from typing import Any

import array_api_compat

from gputv._arrays import Array, namespace
from gputv._models.certificate import Measure, measure
from gputv._models.iteration import ArrayIteration, Iteration
from gputv._models.problem import Problem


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

    def load(self, array: Array, dtype: Any = None) -> Array:
        """A contiguous copy."""
        copy = self.empty(array.shape, array, dtype)
        copy[...] = namespace(array).astype(array, copy.dtype, copy=False)
        return copy
