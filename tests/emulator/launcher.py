"""`RawModule` and `RawKernel`: arguments go as CuPy sends them, and are checked as it does not."""

import ctypes
import functools
import math

import numpy as np

from tests.emulator import compiler
from tests.emulator.arrays import ndarray, require_current_device
from tests.emulator.machine import ORDERS, LaunchRecord, machine

_GRID_LIMITS = (2**31 - 1, 65535, 65535)
_BLOCK_LIMITS = (1024, 1024, 64)
_PYTHON_SCALARS = {bool: np.bool_, int: np.int64, float: np.float64}


class KernelFault(BaseException):
    """A launch that a device would reject or get wrong. No `except Exception` may hide it."""


class _Region(ctypes.Structure):
    _fields_ = (
        ("begin", ctypes.c_void_p),
        ("size", ctypes.c_longlong),
        ("item_size", ctypes.c_longlong),
        ("argument", ctypes.c_int),
        ("bytes_read", ctypes.c_longlong),
        ("bytes_written", ctypes.c_longlong),
    )


class _Launch(ctypes.Structure):
    _fields_ = (
        ("entry", ctypes.c_void_p),
        ("arguments", ctypes.POINTER(ctypes.c_void_p)),
        ("argument_sizes", ctypes.POINTER(ctypes.c_longlong)),
        ("argument_count", ctypes.c_int),
        ("regions", ctypes.POINTER(_Region)),
        ("region_count", ctypes.c_int),
        ("bounds", ctypes.c_void_p * 3),
        ("grid", ctypes.c_uint * 3),
        ("block", ctypes.c_uint * 3),
        ("first_block", ctypes.c_longlong),
        ("block_count", ctypes.c_longlong),
        ("order", ctypes.c_int),
        ("check_races", ctypes.c_int),
        ("fault", ctypes.c_char * 400),
    )


def _scalars(dtype, offset=0):
    """The offset and type of each scalar in a dtype, in order."""
    if dtype.subdtype:
        base, shape = dtype.subdtype
        for i in range(math.prod(shape)):
            yield from _scalars(base, offset + i * base.itemsize)
    elif dtype.names:
        for name in dtype.names:
            yield from _scalars(dtype.fields[name][0], offset + dtype.fields[name][1])
    else:
        yield offset, dtype.str[1:]


@functools.cache
def _spelling(dtype):
    """A dtype as entry.h spells the type that matches it."""
    if not dtype.names:
        return dtype.str[1:]
    scalars = list(_scalars(dtype))
    widest = max(int(code[1:]) for _, code in scalars)
    if dtype.itemsize % widest or any(offset % int(code[1:]) for offset, code in scalars):
        return "an unaligned struct"
    return "{" + "".join(code for _, code in scalars) + "}"


def _marshal(value, expected):
    """The bytes that CuPy would send for `value`."""
    if isinstance(value, ndarray):
        require_current_device(value)
        if not value.flags.c_contiguous:
            raise TypeError("is not contiguous, and a pointer has no strides")
        given = "*V0" if expected == "*V0" else "*" + _spelling(value.dtype)
        sent = np.array(value.data.ptr, np.uintp)
    elif value is None:
        given, sent = expected if expected[0] == "*" else "None", np.array(0, np.uintp)
    elif type(value) in _PYTHON_SCALARS or isinstance(value, np.generic):
        sent = np.array(value, _PYTHON_SCALARS.get(type(value)))
        given = _spelling(sent.dtype)
    elif isinstance(value, np.ndarray) and value.size == 1:
        sent, given = value.copy(), _spelling(value.dtype)
    else:
        raise TypeError(f"has the unsupported type {type(value)}")
    if given != expected:
        raise TypeError(f"({type(value).__name__}) goes as {given}, the kernel takes {expected}")
    return sent


def _regions(args):
    """The memory that a kernel may touch. Arguments that overlap share one region."""
    arrays = [(a.data.ptr, i, a) for i, a in enumerate(args) if isinstance(a, ndarray) and a.size]
    regions = []
    for begin, position, array in sorted(arrays):
        if regions and begin < (last := regions[-1]).begin + last.size:
            last.size = max(last.size, begin + array.nbytes - last.begin)
        else:
            regions.append(_Region(begin, array.nbytes, array.itemsize, position))
    return (_Region * len(regions))(*regions)


def run(name, entry, grid, block, blocks=slice(None), **fields):
    """Run these blocks of a launch. The `fields` are those of `Launch` in runtime.h."""
    for what, shape, limits in ("grid", grid, _GRID_LIMITS), ("block", block, _BLOCK_LIMITS):
        if not all(1 <= length <= limit for length, limit in zip(shape, limits, strict=True)):
            raise KernelFault(f"the {what} {shape} is empty or beyond the limits {limits}")
    if math.prod(block) > 1024:
        raise KernelFault(f"the block {block} is beyond the limit of 1024 threads")
    blocks = range(math.prod(grid))[blocks]
    launch = _Launch(
        entry, grid=grid, block=block, first_block=blocks.start, block_count=len(blocks), **fields
    )
    compiler.runtime().emulator_launch(ctypes.byref(launch))
    if launch.fault:
        raise KernelFault(f"{name}: {launch.fault.decode()}")


class RawKernel:
    def __init__(self, code, name):
        self.name = name
        self._library = library = compiler.kernel_library(code, name)
        letters = bytearray()
        library.emulator_signature(ctypes.CFUNCTYPE(None, ctypes.c_int)(letters.append))
        self._signature = letters.decode().split()
        library.emulator_bound.restype = ctypes.c_void_p
        self._bounds = tuple(library.emulator_bound(which) for which in range(3))

    def __call__(self, grid, block, args):
        grid, block = (*grid, 1, 1)[:3], (*block, 1, 1)[:3]
        if len(args) != len(self._signature):
            raise KernelFault(f"{self.name} takes {len(self._signature)} arguments: {len(args)}")
        values = []
        for position, (value, expected) in enumerate(zip(args, self._signature, strict=True)):
            try:
                values.append(_marshal(value, expected))
            except (TypeError, ValueError) as error:
                raise KernelFault(f"{self.name}: argument {position} {error}") from None

        computer = machine()
        launches = computer.counts.launches
        regions = _regions(args)
        run(
            self.name,
            ctypes.cast(self._library.emulator_entry, ctypes.c_void_p),
            grid,
            block,
            computer.blocks,
            arguments=(ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values)),
            argument_sizes=(ctypes.c_longlong * len(values))(*(value.nbytes for value in values)),
            argument_count=len(values),
            regions=regions,
            region_count=len(regions),
            bounds=self._bounds,
            order=ORDERS.index(computer.order) if computer.order else len(launches) % len(ORDERS),
            check_races=computer.check_races,
        )
        traffic = {region.argument: (region.bytes_read, region.bytes_written) for region in regions}
        launches.append(LaunchRecord(self.name, grid, block, traffic))


class RawModule:
    def __init__(self, code, *, name_expressions, options=()):
        self._code, self._names = code, name_expressions

    def get_function(self, name):
        if name not in self._names:
            raise KernelFault(f"{name!r} is not in name_expressions")
        return RawKernel(self._code, name)
