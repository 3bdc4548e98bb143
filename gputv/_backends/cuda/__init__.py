"""The CUDA backend: CuPy arrays, and RawKernels on the current device and stream."""

import importlib
import importlib.util
from typing import Any

from gputv._backends.base import Backend
from gputv._base.arrays import Array
from gputv._problem.problem import Problem


class CudaBackend(Backend):
    """The caller makes device `index` current for as long as it uses the backend."""

    def __init__(self, index: int, fused: bool = True) -> None:
        super().__init__(f"cuda:{index}")
        self.fused = fused

    def step(self, name: str, problem: Problem) -> Any:
        module = f"{__name__}.{name}"
        if not self.fused or importlib.util.find_spec(module) is None:
            return None
        return importlib.import_module(module).bind(self, problem)

    def load(self, array: Array, dtype: Any = None) -> Array:
        return array.astype(array.dtype if dtype is None else dtype, order="C")
