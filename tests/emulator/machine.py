"""The emulated computer: its devices, streams and memory, and a record of what was asked of it."""

import threading
from dataclasses import dataclass, field

ORDERS = ("forward", "backward", "shuffled")


class CUDARuntimeError(RuntimeError):
    """As CuPy's."""


class OutOfMemoryError(MemoryError):
    """As CuPy's."""


@dataclass(frozen=True)
class LaunchRecord:
    """One launch. `traffic` maps each array argument's position to its bytes (read, written)."""

    name: str
    grid: tuple
    block: tuple
    device: int
    stream: int
    traffic: dict


@dataclass
class Counts:
    """What happened since `Machine.count` was called."""

    launches: list = field(default_factory=list)
    operations: int = 0  # array operations, which are launches of CuPy's own kernels
    synchronisations: int = 0
    allocations: int = 0
    uploads: list = field(default_factory=list)  # the bytes of each copy to a device
    downloads: list = field(default_factory=list)
    streams: set = field(default_factory=set)  # each (device, stream) that was given work


class _Current(threading.local):
    def __init__(self):
        self.device = 0
        self.streams = {}


@dataclass
class Machine:
    """Settings, which a test may change at any time, and counters.

    `order` is that of blocks, warps and lanes; None takes the next of ORDERS at each launch.
    `blocks`, a slice, runs only part of each grid, for arrays too large to touch in full.
    """

    devices: int = 2
    memory: int = 8 << 30
    multiprocessors: int = 2
    order: str | None = None
    check_races: bool = True
    blocks: slice = field(default_factory=lambda: slice(None))
    counts: Counts = field(default_factory=Counts)
    used: dict = field(default_factory=dict)
    current: _Current = field(default_factory=_Current)

    def count(self):
        """Start counting afresh, and return the counters, which keep running."""
        self.counts = Counts()
        return self.counts

    def enqueue(self):
        """Note that the current stream of the current device is given work, and return both."""
        place = self.current.device, get_current_stream().ptr
        self.counts.streams.add(place)
        return place


running = []


def machine():
    """The machine of the innermost `emulate`."""
    if not running:
        raise CUDARuntimeError("the emulated device was used after `emulate` ended")
    return running[-1]


class Allocation:
    """Memory on the current device. It is given back when the last array on it goes."""

    size = 0

    def __init__(self, size):
        self.owner = owner = machine()
        self.device = owner.current.device
        used = owner.used.setdefault(self.device, 0)
        if used + size > owner.memory:
            raise OutOfMemoryError(
                f"Out of memory allocating {size:,} bytes (allocated so far: {used:,} bytes)."
            )
        self.size = size
        owner.used[self.device] += size
        owner.counts.allocations += 1

    def __del__(self):
        if self.size:
            self.owner.used[self.device] -= self.size


class Device:
    def __init__(self, device=None):
        self.id = machine().current.device if device is None else int(device)
        self._previous = []

    def __int__(self):
        return self.id

    def __eq__(self, other):
        return isinstance(other, Device) and other.id == self.id

    def __hash__(self):
        return self.id

    def __repr__(self):
        return f"<CUDA Device {self.id}>"

    def __enter__(self):
        _check_ordinal(self.id)
        self._previous.append(machine().current.device)
        machine().current.device = self.id
        return self

    def __exit__(self, *exception):
        machine().current.device = self._previous.pop()

    @property
    def compute_capability(self):
        return "80"

    @property
    def attributes(self):
        return {"MultiProcessorCount": machine().multiprocessors}

    @property
    def mem_info(self):
        _check_ordinal(self.id)
        return machine().memory - machine().used.get(self.id, 0), machine().memory


class Stream:
    """Work runs at once whatever the stream; the machine only records which one was given it."""

    def __init__(self, null=False, non_blocking=False):
        self.ptr = 0 if null else id(self)

    def __enter__(self):
        current = machine().current
        current.streams.setdefault(current.device, []).append(self)
        return self

    def __exit__(self, *exception):
        current = machine().current
        current.streams[current.device].pop()

    def synchronize(self):
        machine().counts.synchronisations += 1


Stream.null = Stream(null=True)


def get_current_stream():
    current = machine().current
    return (current.streams.get(current.device) or [Stream.null])[-1]


def _check_ordinal(device):
    if not 0 <= device < getDeviceCount():
        raise CUDARuntimeError("cudaErrorInvalidDevice: invalid device ordinal")


def getDeviceCount():
    if not machine().devices:
        raise CUDARuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
    return machine().devices


def getDevice():
    return machine().current.device


def getDeviceProperties(device):
    _check_ordinal(device)
    return {"name": b"Emulated device"}


def driverGetVersion():
    return 13000


def runtimeGetVersion():
    return 13000
