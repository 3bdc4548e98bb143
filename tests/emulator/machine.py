"""The emulated computer: its devices, and a record of what was asked of it."""

import threading
from dataclasses import dataclass, field
from types import SimpleNamespace

ORDERS = ("forward", "backward", "shuffled")


class CUDARuntimeError(RuntimeError):
    """As CuPy's."""


@dataclass(frozen=True)
class LaunchRecord:
    """One launch. `traffic` maps each array argument's position to its bytes (read, written)."""

    name: str
    grid: tuple
    block: tuple
    traffic: dict


@dataclass
class Counts:
    """What happened since `Machine.count` was called."""

    launches: list = field(default_factory=list)
    operations: int = 0  # array operations, which are launches of CuPy's own kernels
    synchronisations: int = 0
    allocations: int = 0
    uploads: list = field(default_factory=list)  # the bytes of each copy to a device


class _Current(threading.local):
    device = 0


@dataclass
class Machine:
    """Settings, which a test may change at any time, and counters.

    `order` is that of blocks, warps and lanes; None takes the next of ORDERS at each launch.
    `blocks`, a slice, runs only part of each grid, for arrays too large to touch in full.
    """

    devices: int = 2
    multiprocessors: int = 2
    order: str | None = None
    check_races: bool = True
    blocks: slice = field(default_factory=lambda: slice(None))
    counts: Counts = field(default_factory=Counts)
    current: _Current = field(default_factory=_Current)

    def count(self):
        """Start counting afresh, and return the counters, which keep running."""
        self.counts = Counts()
        return self.counts


running = []


def machine():
    """The machine of the innermost `emulate`."""
    if not running:
        raise CUDARuntimeError("the emulated device was used after `emulate` ended")
    return running[-1]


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
        return 8 << 30, 8 << 30


def get_current_stream():
    """Work runs at once, so there is nothing to wait for."""
    return SimpleNamespace(synchronize=lambda: None)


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
