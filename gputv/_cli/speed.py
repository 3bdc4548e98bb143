"""`gputv doctor --bench`: how fast each backend is, and from what size a GPU beats the CPU."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import numpy as np

import gputv
from gputv._backends import cpu, devices
from gputv._backends.cuda import tuning
from gputv._base.arrays import Array
from gputv._base.extension import native

_KINDS = {"image": 2, "volume": 3}
_WEIGHT = _NOISE = 0.1

_ELEMENTS = 2**24  # far more than any cache holds
_HOST_REFERENCE_ELEMENTS = 2**20  # NumPy would take minutes over the others
_CONTEST_ELEMENTS = tuple(2**power for power in range(12, 25))
_WINS = 2  # in a row, so that one lucky timing decides nothing

_ROUNDS = 2
_LONG_ENOUGH = 0.3  # seconds of iterating, against which the noise in a call's fixed cost is small
_EXTRA_ITERATIONS = (24, 96, 384, 1536)  # whole launches at any depth

_HEADER = "device", "code", "data", "ns", "GB/s", "copy GB/s", "share of copy"
_LEGEND = """\
ns is the time for one float32 element and primal-dual iteration. GB/s counts each array once in
each iteration: 28 bytes a pixel, 36 a voxel. A kernel that keeps data on chip for several
iterations moves less than that, so its share of the copy bandwidth can exceed 100%."""


def report() -> Iterator[str]:
    """The lines of a Markdown table and its notes, each as soon as it is measured."""
    names, notes = devices.devices(), []
    yield from ("Speed", "", _row(*_HEADER), _row(*["---"] * 3, *["---:"] * 4))
    for device in names:
        try:
            yield from _rows(device)
            notes += _notes(device) if device != "cpu" else []
        except Exception as error:  # one broken or full device must not cost the others' rows
            notes.append(f"{device} could not be timed: {type(error).__name__}: {error}")
    if names == ["cpu"]:
        notes.append("There is no GPU to compare with the CPU.")
    yield from ("", _LEGEND, "", *notes)


def _row(*cells: str) -> str:
    widths = 6, 9, 11, 7, 7, 9, 13
    words = (cell.ljust(width) for cell, width in zip(cells[:3], widths, strict=False))
    numbers = (cell.rjust(width) for cell, width in zip(cells[3:], widths[3:], strict=True))
    return f"| {' | '.join((*words, *numbers))} |"


def _rows(device: str) -> Iterator[str]:
    bandwidth = _copy_bandwidth(device)
    for fused in (True, False) if device != "cpu" or native() is not None else (False,):
        for dims in _KINDS.values():
            data = _sample(
                dims, _ELEMENTS if fused or device != "cpu" else _HOST_REFERENCE_ELEMENTS
            )
            seconds = _iteration_seconds(data, device, fused) / data.size
            # The data, the primal and the dual are read; the primal and the dual are written.
            rate = (3 + 2 * dims) * data.itemsize / seconds
            figures = f"{seconds * 1e9:.3g}", f"{rate / 1e9:.1f}", f"{bandwidth / 1e9:.1f}"
            code = "kernels" if fused else "Array API"
            yield _row(device, code, _size(data), *figures, f"{rate / bandwidth:.0%}")


def _notes(device: str) -> list[str]:
    notes = [f"For a NumPy {kind}, {_contest(dims, device)}." for kind, dims in _KINDS.items()]
    notes.append(f"device=None takes a GPU from {devices.GPU_ELEMENTS} elements.")
    depths = tuning.fastest_depths(_index(device))
    return notes + [f"On {device}, volumes are fastest at a depth of {depth}." for depth in depths]


def _contest(dims: int, device: str) -> str:
    """The size from which a default solve is faster on the GPU, with its copies up and down."""
    won: list[str] = []
    for elements in _CONTEST_ELEMENTS:
        data = _sample(dims, elements)
        on_cpu, on_gpu = (
            _best(partial(gputv.denoise, data, _WEIGHT, device=name), name)
            for name in ("cpu", device)
        )
        won = [*won, f"{_size(data)} ({data.size} elements)"] if on_gpu < on_cpu else []
        if len(won) == _WINS:
            break
    if won:
        return f"{device} beats the CPU from {won[0]}"
    return f"the CPU still beats {device} at {_size(data)}"


def _sample(dims: int, elements: int) -> Array:
    """A noisy square or cube of about this size, with a brighter one in its middle."""
    side = round(elements ** (1 / dims))
    data = np.random.default_rng(0).standard_normal((side,) * dims, np.float32)
    data *= _NOISE
    data[(slice(side // 4, -side // 4),) * dims] += 1
    return data


def _size(data: Array) -> str:
    return "x".join(map(str, data.shape))


def _iteration_seconds(data: Array, device: str, fused: bool) -> float:
    """The difference between a long and a short solve, which leaves out what every call costs."""
    options: dict[str, Any] = {"method": "primal-dual", "multiscale": False, "tol": 0}
    solve = partial(gputv.solve, _put(data, device), _WEIGHT, device=device, fused=fused, **options)
    if solve(max_iter=1).fused != fused:
        raise RuntimeError("a kernel failed its self-check")
    short = _best(partial(solve, max_iter=1), device)
    for extra in _EXTRA_ITERATIONS:
        spent = _best(partial(solve, max_iter=1 + extra), device) - short
        if spent >= _LONG_ENOUGH:
            break
    return spent / extra


def _copy_bandwidth(device: str) -> float:
    """The bytes read and written in a second. The CPU uses as many threads as a solve does."""
    source = _put(np.ones(4 * _ELEMENTS, np.float32), device)
    with _current(device):
        target = source.copy()
    if device != "cpu":
        return float(2 * source.nbytes / _best(partial(target.__setitem__, ..., source), device))
    threads = cpu.available_threads()
    parts = np.array_split(target, threads), np.array_split(source, threads)
    with ThreadPoolExecutor(threads) as pool:
        return float(2 * source.nbytes / _best(lambda: list(pool.map(np.copyto, *parts)), device))


def _best(work: Callable[[], Any], device: str) -> float:
    """The least time of a few calls. The first may compile, or find the memory cold."""
    best = math.inf
    with _current(device):
        for _ in range(_ROUNDS):
            _wait(device)
            start = time.perf_counter()
            work()
            _wait(device)
            best = min(best, time.perf_counter() - start)
    return best


def _wait(device: str) -> None:
    if device != "cpu":
        import cupy

        cupy.cuda.get_current_stream().synchronize()


def _index(device: str) -> int:
    return int(device.removeprefix("cuda:"))


def _current(device: str) -> AbstractContextManager[Any]:
    if device == "cpu":
        return nullcontext()
    import cupy

    current: AbstractContextManager[Any] = cupy.cuda.Device(_index(device))
    return current


def _put(data: Array, device: str) -> Array:
    if device == "cpu":
        return data
    import cupy

    with _current(device):
        return cupy.asarray(data)
