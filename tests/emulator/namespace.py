"""Assemble the stand-in `cupy` package.

It is NumPy under CuPy's names: enough to bring arrays to the kernels without compiling anything
else. What depends on CuPy's own behaviour is tested with the real package, on the software GPU.
"""

import functools
from types import ModuleType, SimpleNamespace

import numpy as np

from tests.emulator import arrays, compiler, launcher, machine

# These answer on the host.
_QUERIES = {
    *("broadcast_shapes", "can_cast", "isdtype", "iscomplexobj", "isscalar", "issubdtype", "ndim"),
    *("may_share_memory", "promote_types", "result_type", "shape", "shares_memory", "size"),
}
# The size of these functions' results depends on the data, so CuPy waits for the device.
_SYNCHRONISING = {"argwhere", "bincount", "flatnonzero", "nonzero", "unique"}
_OWN_FUNCTIONS = ("array", "asarray", "asnumpy", "empty", "empty_like")
_RUNTIME = (
    *("CUDARuntimeError", "driverGetVersion", "getDevice", "getDeviceCount"),
    *("getDeviceProperties", "runtimeGetVersion"),
)
_UNUSED_POOL = SimpleNamespace(malloc=None, get_limit=int, free_bytes=int)


class _Ufunc:
    def __init__(self, ufunc):
        self._ufunc = ufunc

    def __call__(self, *args, out=None, dtype=None):
        return arrays.elementwise(self._ufunc, *args, out=out, dtype=dtype)

    def at(self, target, indices, values):
        arrays.apply(self._ufunc.at, (target, indices, values))


def _on_host(function, *args, **keywords):
    return function(*(a._host if isinstance(a, arrays.ndarray) else a for a in args), **keywords)


def _operation(name, function):
    def call(*args, **keywords):
        machine.machine().counts.synchronisations += name in _SYNCHRONISING
        writes = keywords.get("out") is not None
        return arrays.apply(function, args, keywords, writes=writes)

    return call


def _like(real, model):
    """A module with each name that both `real`, of CuPy, and `model`, of NumPy, have."""
    module = ModuleType(real.__name__)
    for name in set(dir(real)) & set(dir(model)):
        if name.startswith("_") or isinstance(vars(real).get(name), ModuleType | None):
            continue
        member = getattr(model, name)
        if isinstance(member, np.ufunc):
            member = _Ufunc(member)
        elif name in _QUERIES:
            member = functools.partial(_on_host, member)
        elif callable(member) and not isinstance(member, type):
            member = _operation(name, member)
        setattr(module, name, member)
    return module


def _members(source, names):
    return {name: getattr(source, name) for name in names}


OWN_MEMBERS = {
    "cupy": {
        **_members(arrays, ("ndarray", *_OWN_FUNCTIONS)),
        **_members(launcher, ("RawKernel", "RawModule")),
        "get_default_memory_pool": lambda: _UNUSED_POOL,
    },
    "cupy.cuda": {**_members(machine, ("Device", "get_current_stream")), "get_allocator": object},
    "cupy.cuda.compiler": {"CompileException": compiler.CompileException},
    "cupy.cuda.device": {"Device": machine.Device},
    "cupy.cuda.nvrtc": {"getVersion": lambda: (13, 0)},
    "cupy.cuda.runtime": _members(machine, _RUNTIME),
}


def stand_in(real):
    """The modules of the stand-in by name, given the real `cupy`."""
    modules = {
        "cupy": _like(real, np),
        "cupy.fft": _like(real.fft, np.fft),
        "cupy.linalg": _like(real.linalg, np.linalg),
    }
    for name, members in OWN_MEMBERS.items():
        vars(modules.setdefault(name, ModuleType(name))).update(members)
    for name, module in modules.items():
        module.__path__ = []
        parent, _, child = name.rpartition(".")
        if parent:
            setattr(modules[parent], child, module)
    modules["cupy"].__version__ = real.__version__
    modules["cupy"].newaxis = None
    return modules
