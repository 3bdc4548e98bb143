"""Device arrays: NumPy underneath, with CuPy's refusals, and with every cost counted."""

import mmap
import operator
from types import SimpleNamespace

import numpy as np

from tests.emulator.machine import Device, machine

# Larger arrays are left unpoisoned, so that the pages that a test does not touch cost nothing.
_POISON_LIMIT = 1 << 28
_MAP_NORESERVE = 0x4000
_METHODS = "all any copy fill max mean min ravel reshape sum transpose view"
_ARITHMETIC = "add sub mul truediv floordiv mod pow matmul and or xor lshift rshift"


class ndarray:
    """An array in device memory. `_host` holds its elements."""

    __array_ufunc__ = None
    __dlpack__ = None  # by this name gputv knows another library's array
    __hash__ = None

    def __init__(self, host, viewed=None):
        if host.dtype.kind not in "biufc" or not host.dtype.isnative:
            raise ValueError(f"Unsupported dtype {host.dtype}")
        self._device = machine().current.device if viewed is None else viewed._device
        machine().counts.allocations += viewed is None
        self._host = host

    @property
    def device(self):
        return Device(self._device)

    @property
    def data(self):
        return SimpleNamespace(ptr=self._host.ctypes.data)

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Use `.get()`.")

    def __len__(self):
        return len(self._host)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __repr__(self):
        return repr(self.get())

    def __format__(self, spec):
        return format(self.get(), spec)

    def get(self):
        machine().counts.synchronisations += 1
        return self._host.copy()

    def set(self, arr):
        if (arr.dtype, arr.shape) != (self.dtype, self.shape):
            raise TypeError(f"{arr.dtype} {arr.shape} cannot be set to {self.dtype} {self.shape}")
        require_current_device(self)
        machine().counts.uploads.append(arr.nbytes)
        self._host[...] = arr

    def astype(self, dtype, order="K", copy=True):
        return apply(np.ndarray.astype, (self, dtype, order), {"copy": copy})

    def __getitem__(self, index):
        index = _index(index)
        return apply(lambda host: host[index], (self,))

    def __setitem__(self, index, value):
        index = _index(index)
        apply(lambda host, source: host.__setitem__(index, source), (self, value))


def _index(index):
    """The index for the host array. It keeps a single element an array, and a view."""
    parts = []
    for part in index if isinstance(index, tuple) else (index,):
        if isinstance(part, ndarray):
            machine().counts.synchronisations += part.dtype == bool
            part = part._host
        elif isinstance(part, list | np.ndarray):
            part = asarray(part)._host
        parts.append(part)
    return tuple(parts) if any(part is Ellipsis for part in parts) else (*parts, ...)


def _unwrap(value, found):
    if isinstance(value, ndarray):
        found.append(value)
        return value._host
    if isinstance(value, np.ndarray):
        raise TypeError(f"Unsupported type {type(value)}")
    if isinstance(value, list | tuple):
        return type(value)(_unwrap(part, found) for part in value)
    return value


def _wrap(result, operands):
    if isinstance(result, list | tuple):
        return tuple(_wrap(part, operands) for part in result)
    if not isinstance(result, np.ndarray | np.generic):
        return result
    for operand in operands:
        if result is operand._host:
            return operand
        if result.base is not None and np.may_share_memory(result, operand._host):
            return ndarray(result, operand)
    return ndarray(np.asarray(result))


def apply(function, args, keywords=None, *, writes=False):
    """Run a NumPy function as a device operation. Making a view costs nothing."""
    operands = []
    args = _unwrap(args, operands)
    keywords = {name: _unwrap(value, operands) for name, value in (keywords or {}).items()}
    computer = machine()
    before = computer.counts.allocations
    with np.errstate(all="ignore"):
        result = _wrap(function(*args, **keywords), operands)
    if writes or result is None or computer.counts.allocations > before:
        for operand in operands:
            require_current_device(operand)
        computer.counts.operations += 1
    return result


def elementwise(function, *args, **keywords):
    if any(isinstance(value, list | tuple) for value in args):
        raise TypeError("Unsupported type <class 'list'>")
    return apply(function, args, keywords, writes=True)


def require_current_device(array):
    current = machine().current.device
    if array._device != current:
        raise ValueError(
            f"The device where the array resides ({array._device}) is different from "
            f"the current device ({current})."
        )


def _method(name):
    return lambda self, *args, **keywords: apply(getattr(np.ndarray, name), (self, *args), keywords)


def _operator(function, reflected=False):
    if reflected:
        return lambda self, other: elementwise(function, other, self)
    return lambda *operands: elementwise(function, *operands)


def _define_members():
    members = {}
    for name in ["shape", "dtype", "ndim", "size", "nbytes", "itemsize", "strides", "flags"]:
        members[name] = property(operator.attrgetter(f"_host.{name}"))
    for name in ["T", "mT", "real", "imag"]:
        members[name] = property(lambda self, name=name: apply(getattr, (self, name)))
    for name in _METHODS.split():
        members[name] = _method(name)
    for name in ["__bool__", "__int__", "__float__", "__complex__", "item", "tolist"]:
        members[name] = lambda self, name=name: getattr(self.get(), name)()
    for name in ["abs", "neg", "pos", "invert", "eq", "ne", "lt", "le", "gt", "ge"]:
        members[f"__{name}__"] = _operator(getattr(operator, name))
    for name in _ARITHMETIC.split():
        members[f"__{name}__"] = _operator(getattr(operator, f"__{name}__"))
        members[f"__r{name}__"] = _operator(getattr(operator, f"__{name}__"), reflected=True)
        members[f"__i{name}__"] = _operator(getattr(operator, f"__i{name}__"))
    for name, member in members.items():
        setattr(ndarray, name, member)


_define_members()


def empty(shape, dtype=float, order="C"):
    """Fresh memory has every bit set: NaN as a float, -1 as an integer."""
    size = int(np.prod(shape, dtype=np.int64)) * np.dtype(dtype).itemsize
    if size > _POISON_LIMIT:
        memory = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | _MAP_NORESERVE)
    else:
        memory = np.full(size, 0xFF, np.uint8)
    return ndarray(np.ndarray(shape, dtype, memory, order=order))


def empty_like(prototype, dtype=None, order="K", shape=None):
    return empty(prototype.shape if shape is None else shape, dtype or prototype.dtype)


def array(obj, dtype=None, copy=True, order="K", *, blocking=False):
    if isinstance(obj, ndarray):
        if obj._device != machine().current.device:
            return ndarray(np.array(obj._host, dtype, order=order))
        return apply(np.array, (obj, dtype), {"copy": copy or None, "order": order or "K"})
    host = np.array(obj, dtype, order=order or "K")
    result = ndarray(host.astype(host.dtype.newbyteorder("="), copy=False))
    machine().counts.uploads.append(host.nbytes)
    return result


def asarray(a, dtype=None, order=None, *, copy=None, blocking=False):
    return array(a, dtype, copy, order)


def asnumpy(a):
    return a.get() if isinstance(a, ndarray) else np.asarray(a)
