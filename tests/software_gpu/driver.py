"""The calls of the CUDA runtime and driver that CuPy makes, under the names that CuPy gives them.

Device memory is host memory, and all work is done by the time that its call returns.
"""

import ctypes
import itertools
import math
import mmap
import threading
import time
from dataclasses import dataclass, field
from typing import NamedTuple

from tests.emulator import KernelFault, launcher
from tests.software_gpu import ptx

DEVICES = 2
MEMORY = 8 << 30
HOST = -1  # stands for a device where memory is pinned

_INVALID_VALUE, _OUT_OF_MEMORY, _INVALID_DEVICE = 1, 2, 101  # of cudaError_t
_ATTRIBUTES = {  # of cudaDeviceAttr; all others are 0
    1: 1024,  # threads in a block
    8: 48 << 10,  # shared bytes in a block
    10: 32,  # threads in a warp
    16: 2,  # multiprocessors
    75: 8,  # the major compute capability
}


def _error(status):
    from cupy_backends.cuda.api.runtime import CUDARuntimeError

    return CUDARuntimeError(status)


class _Allocation(NamedTuple):
    device: int
    memory: mmap.mmap


class _Thread(threading.local):
    device = 0


@dataclass
class Counts:
    """What happened since `Driver.count` was called."""

    launches: list = field(default_factory=list)  # the (device, mangled name) of each
    uploads: list = field(default_factory=list)  # the bytes of each copy to a device
    downloads: list = field(default_factory=list)
    streams: set = field(default_factory=set)  # each (device, stream) that was given work
    peak: int = 0  # the most bytes that were allocated on one device


class Driver:
    """`memory` is the size of each device. A test may change it at any time."""

    def __init__(self):
        self.memory, self.counts = MEMORY, Counts()
        self._thread, self._handles = _Thread(), itertools.count(16)
        self._allocations, self._modules, self._functions, self._event_times = {}, {}, {}, {}
        self._allocating = threading.RLock()

    def count(self):
        """Start counting afresh, and return the counters, which keep running."""
        self.counts = Counts()
        return self.counts

    def used(self, device):
        """The bytes that are allocated on a device, or pinned on the `HOST`."""
        return sum(len(a.memory) for a in self._allocations.copy().values() if a.device == device)

    def _owner(self, address):
        """The device that holds an address, or `HOST`."""
        for start, (device, memory) in self._allocations.copy().items():
            if start <= address < start + len(memory):
                return device
        return HOST

    def _enqueue(self, stream):
        self.counts.streams.add((self.getDevice(), stream))

    def _new_handle(self, *arguments):
        return next(self._handles)

    def _nothing(self, *arguments):
        return 0

    # Devices

    def getDeviceCount(self):
        return DEVICES

    def getDevice(self):
        return self._thread.device

    def setDevice(self, device):
        if not 0 <= device < DEVICES:
            raise _error(_INVALID_DEVICE)
        self._thread.device = device

    def deviceGetAttribute(self, attribute, device):
        return _ATTRIBUTES.get(attribute, 0)

    def getDeviceProperties(self, device):
        return {"name": b"Software device", "warpSize": 32}

    def runtimeGetVersion(self):
        return 13000

    ctxGetDevice, ctxGetCurrent, driverGetVersion = getDevice, _new_handle, runtimeGetVersion
    _ensure_context = deviceCanAccessPeer = deviceSynchronize = _nothing

    # Memory

    def _allocate(self, size, device):
        memory = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
        address = ctypes.addressof(ctypes.c_char.from_buffer(memory))
        ctypes.memset(address, 0xFF, size)  # NaN as a float, -1 as an integer
        self._allocations[address] = _Allocation(device, memory)
        return address

    def malloc(self, size):
        with self._allocating:
            needed = self.used(self.getDevice()) + size
            if needed > self.memory:
                raise _error(_OUT_OF_MEMORY)
            self.counts.peak = max(self.counts.peak, needed)
            return self._allocate(size, self.getDevice())

    def hostAlloc(self, size, flags):
        return self._allocate(size, HOST)

    def free(self, address):
        del self._allocations[address]

    def memGetInfo(self):
        return max(0, self.memory - self.used(self.getDevice())), self.memory

    def pointerGetAttributes(self, address):
        from cupy_backends.cuda.api.runtime import PointerAttributes

        return PointerAttributes(
            self._owner(address), address, 0, self.pointerGetMemoryType(address)
        )

    def pointerGetMemoryType(self, address):
        return 0 if self._owner(address) == HOST else 2  # unregistered, or on a device

    def memcpy(self, target, source, size, kind, stream=0):
        to_host, from_host = self._owner(target) == HOST, self._owner(source) == HOST
        if to_host != from_host:
            (self.counts.downloads if to_host else self.counts.uploads).append(size)
        self._enqueue(stream)
        ctypes.memmove(target, source, size)

    def memcpyPeer(self, target, target_device, source, source_device, size, stream=0):
        self.memcpy(target, source, size, None, stream)

    def memset(self, target, value, size, stream=0):
        self._enqueue(stream)
        ctypes.memset(target, value, size)

    freeHost, memcpyAsync, memcpyPeerAsync, memsetAsync = free, memcpy, memcpyPeer, memset

    # Streams and events

    def eventRecord(self, event, stream):
        self._event_times[event] = time.perf_counter()

    def eventElapsedTime(self, start, end):
        return 1000 * (self._event_times[end] - self._event_times[start])

    streamCreate = streamCreateWithFlags = streamCreateWithPriority = _new_handle
    streamQuery = streamSynchronize = streamWaitEvent = streamIsCapturing = streamDestroy = _nothing
    eventCreate = eventCreateWithFlags = _new_handle
    eventQuery = eventSynchronize = eventDestroy = _nothing

    # Kernels

    def moduleLoadData(self, image):
        self._modules[handle := self._new_handle()] = image.rstrip(b"\0").decode()
        return handle

    def moduleGetFunction(self, module, name):
        handle = self._new_handle()
        self._functions[handle] = self.getDevice(), ptx.load(self._modules[module], name)
        return handle

    def launchKernel(self, function, *launch):
        grid, block, (_shared_bytes, stream, arguments, _extra) = (
            launch[:3],
            launch[3:6],
            launch[6:],
        )
        device, kernel = self._functions[function]
        values = ctypes.cast(arguments, ctypes.POINTER(ctypes.c_void_p))
        words = [ctypes.c_size_t.from_address(values[i]).value for i in kernel.word_parameters]
        if {device, *map(self._owner, words)} - {self.getDevice(), HOST}:
            raise KernelFault(f"{kernel.name} or an argument is not on the current device")
        if math.prod(block) > kernel.most_threads:
            raise _error(_INVALID_VALUE)
        self._enqueue(stream)
        self.counts.launches.append((device, kernel.name))
        launcher.run(kernel.name, kernel.entry, grid, block, arguments=values)

    def funcGetAttribute(self, attribute, function):
        return self._functions[function][1].most_threads if attribute == 0 else 0

    moduleUnload = _nothing
