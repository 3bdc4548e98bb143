"""Compile a kernel, check it on its first use on each device, and launch it."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from gputv._backends.cuda.source import assemble
from gputv._backends.device_memory import is_out_of_memory
from gputv._base.errors import warn

Variant: TypeAlias = tuple[str, ...]
"""A kernel's template arguments in C++, such as ``("float", "2")``."""

Launch: TypeAlias = Callable[[tuple[int, ...], tuple[int, ...], tuple[Any, ...]], None]
"""``launch(grid, block, arguments)``, on the current device and stream.

CuPy checks nothing: arrays must be contiguous, and scalars must be NumPy's, of the exact type.
"""

Check: TypeAlias = Callable[[Launch, Variant], Iterable[tuple[Any, Any]]]
"""Runs a tiny awkward case, and yields pairs of the kernel's answer and the reference's."""

# By device and name expression: the launcher, or the reason why there is none.
_LOADED: dict[tuple[int, str], Launch | str] = {}
_LOADING = threading.RLock()


@dataclass(frozen=True)
class Kernel:
    """A ``__global__`` function template in ``kernels/cuda/<file>``.

    ``variants`` lists every instantiation that may be launched, so that tests can compile them all.
    Only a kernel that ``sums_in_float64`` may use doubles in its float variants.
    """

    file: str
    name: str
    variants: tuple[Variant, ...]
    check: Check
    sums_in_float64: bool = False
    options: tuple[str, ...] = ()  # for NVRTC

    def expression(self, variant: Variant) -> str:
        """The variant's name in C++."""
        return f"{self.name}<{', '.join(variant)}>" if variant else self.name

    def load(self, variant: Variant) -> Launch | None:
        """The launcher on the current device, or None if the caller must use the reference.

        A variant that fails to compile or to pass its check is warned about once per device.
        """
        outcome, first_use = self._outcome(variant)
        if not isinstance(outcome, str):
            return outcome
        if first_use:
            warn(
                f"The CUDA kernel {self.expression(variant)} cannot be used: {outcome}\n"
                "gputv runs its slower Array API code on this device instead. Please report this "
                "with the output of `gputv doctor`.",
                RuntimeWarning,
            )
        return None

    def require(self, variant: Variant) -> Launch:
        """The launcher, for the check of another kernel that cannot run without this one."""
        if (launch := self.load(variant)) is None:
            raise RuntimeError(f"it needs {self.expression(variant)}, which failed")
        return launch

    def fault(self, variant: Variant) -> str | None:
        """Why the variant cannot be used on the current device, or None if it can."""
        outcome, _ = self._outcome(variant)
        return outcome if isinstance(outcome, str) else None

    def _outcome(self, variant: Variant) -> tuple[Launch | str, bool]:
        import cupy

        key = cupy.cuda.runtime.getDevice(), self.expression(variant)
        with _LOADING:
            first_use = key not in _LOADED
            if first_use:
                _LOADED[key] = self._compile_and_check(variant)
            return _LOADED[key], first_use

    def _compile_and_check(self, variant: Variant) -> Launch | str:
        import cupy

        name = self.expression(variant)
        if variant not in self.variants:
            raise LookupError(f"{name} is not among the kernel's listed variants")
        try:
            source = assemble(self.file)
            module = cupy.RawModule(code=source, options=self.options, name_expressions=[name])
            launch: Launch = module.get_function(name)
            for actual, expected in self.check(launch, variant):
                if mismatch := _compare(cupy.asnumpy(actual), cupy.asnumpy(expected), variant):
                    return mismatch
        except Exception as error:
            if is_out_of_memory(error):
                raise  # A full device says nothing about the kernel.
            return f"{type(error).__name__}: {error}"
        return launch


def _compare(actual: Any, expected: Any, variant: Variant) -> str | None:
    """Describe the worst difference, unless it is rounding: a device contracts and approximates."""
    if actual.shape != expected.shape:
        return f"its self-check gave shape {actual.shape}, and the reference {expected.shape}."
    size = float(np.max(np.abs(expected), initial=0.0))
    allowed = size * (1e-4 if "float" in variant else 1e-10)
    difference = np.abs(actual.astype(np.float64) - expected)
    if np.all(difference <= allowed):
        return None
    worst = tuple(map(int, np.unravel_index(np.argmax(difference), difference.shape)))
    return (
        f"its self-check gave {actual[worst]} at {worst} of shape {actual.shape}, "
        f"and the reference {expected[worst]}."
    )
