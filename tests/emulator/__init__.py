"""Run CUDA kernels on the host, through the real launch code. Test equipment, never a backend.

    with emulate() as machine:              # `import cupy` now gives the stand-in
        gputv.solve(..., device="cuda")     # the first use runs the kernels' self-checks
        counts = machine.count()
        gputv.solve(..., device="cuda")
        assert len(counts.launches) == ...

Kernels are built by g++ over shim.h. A load or store outside the launch's arrays, a race between
threads or blocks, a divergent barrier, and an argument that does not match the kernel's signature
each raise KernelFault. A race that is meant goes through a `volatile` pointer.
"""

import contextlib
import shutil
import sys
import warnings
from unittest import mock

import array_api_compat
import pytest
from array_api_compat.common import _helpers

from gputv._backends import devices
from gputv._backends.cuda import kernel
from gputv._base import subnormals
from tests.emulator import compiler, namespace
from tests.emulator.launcher import KernelFault
from tests.emulator.machine import ORDERS, Machine, running

__all__ = ["ORDERS", "KernelFault", "emulate"]

# These outlive each `emulate`, as they would outlive each solve on a device.
_modules = {}
_kernels = {}


def _swap_cupy(modules):
    """Put `modules` in the place of CuPy and of its Array API wrapper; return what was there."""
    prefixes = ("cupy.", "array_api_compat.cupy.")
    names = [name for name in sys.modules if f"{name}.".startswith(prefixes)]
    removed = {name: sys.modules.pop(name) for name in names}
    sys.modules.update(modules)
    vars(array_api_compat).pop("cupy", None)
    if "array_api_compat.cupy" in modules:
        array_api_compat.cupy = modules["array_api_compat.cupy"]
    for function in vars(_helpers).values():
        if hasattr(function, "cache_clear"):
            function.cache_clear()
    devices.forget()
    return removed


def _never(*arguments):
    return False


@contextlib.contextmanager
def emulate(*, first_use=False, **settings):
    """Make `cupy` an emulated `Machine` with these settings, and yield the machine.

    With `first_use`, no kernel has been self-checked yet, and the verdicts are not kept.
    """
    if sys.platform != "linux" or not shutil.which(compiler.COMPILER):
        pytest.skip("the emulator needs Linux and g++")
    if not _modules:
        _modules.update(namespace.stand_in(pytest.importorskip("cupy")))
    outer = _swap_cupy(_modules)
    running.append(Machine(**settings))
    try:
        with (
            mock.patch.object(kernel, "_LOADED", {} if first_use else _kernels),
            mock.patch.object(subnormals, "is_flushed", _never),
            warnings.catch_warnings(),
        ):
            # Otherwise a broken kernel would pass its tests by falling back on its reference.
            warnings.filterwarnings("error", "The CUDA kernel")
            yield running[-1]
    finally:
        running.pop()
        _modules.update(_swap_cupy(outer))
