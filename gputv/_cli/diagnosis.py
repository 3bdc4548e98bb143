"""`gputv doctor`: what is installed, which path would run and why, and whether it is right."""

import importlib.metadata
import os
import platform
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import gputv
from gputv._backends import cpu, devices
from gputv._backends.cuda.kernel import Kernel
from gputv._backends.cuda.table import KERNELS
from gputv._base.extension import native

_PACKAGES = ("numpy", "array-api-compat", "scipy", "dask", "torch", "jax")
_CASES: dict[str, tuple[tuple[int, ...], str, dict[str, Any]]] = {
    "image": ((45, 77), "float32", {}),
    "colour, Laplace noise": ((23, 37, 3), "float32", {"channel_axis": -1, "noise": "laplace"}),
    "volume, float64": ((9, 11, 13), "float64", {"boundary": "periodic"}),
}


def report() -> tuple[str, bool]:
    """The text for a bug report, and whether all checks passed. Having no GPU is no failure."""
    verdicts = [(name, _attempt(check)) for name, check in _checks()]
    failures = sum(fault is not None for _, fault in verdicts)
    sections = {
        "Versions": list(_versions()),
        "Devices": list(_devices()),
        "Where a solve runs": list(_paths()),
        "Checks": [(name, f"FAILED: {fault}" if fault else "ok") for name, fault in verdicts],
    }
    lines = []
    for title, rows in sections.items():
        width = max(len(name) for name, _ in rows)
        lines += [title, *(f"  {name:<{width}}  {text}" for name, text in rows), ""]
    lines.append(
        f"{failures} of {len(verdicts)} checks failed." if failures else "All checks passed."
    )
    return "\n".join(lines), not failures


def _versions() -> Iterator[tuple[str, str]]:
    yield "gputv", gputv.__version__
    yield "Python", f"{platform.python_version()} on {platform.platform()}"
    for package in _PACKAGES:
        try:
            yield package, importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            continue
    try:
        import cupy
    except Exception:
        return
    yield "CuPy", cupy.__version__
    yield "CUDA driver", _described(lambda: _cuda_version(cupy.cuda.runtime.driverGetVersion()))
    yield "CUDA runtime", _described(lambda: _cuda_version(cupy.cuda.runtime.runtimeGetVersion()))
    yield "NVRTC", _described(lambda: ".".join(map(str, cupy.cuda.nvrtc.getVersion())))


def _cuda_version(number: int) -> str:
    return f"{number // 1000}.{number % 1000 // 10}" if number else "none"


def _described(ask: Callable[[], str]) -> str:
    try:
        return ask()
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def _devices() -> Iterator[tuple[str, str]]:
    if (extension := native()) is None:
        kernels = "no compiled kernels: install a C++ compiler and reinstall gputv for more speed"
    else:
        kernels = f"compiled kernels ({extension.instruction_sets()[0]})"
    yield "cpu", f"{platform.machine()}, {cpu.available_threads()} threads, {kernels}"
    if isinstance(count := devices.cuda_count(), str):
        yield "cuda", f"none: {count}"
        return
    for index in range(count):
        yield f"cuda:{index}", _described(partial(_gpu, index))


def _gpu(index: int) -> str:
    import cupy

    device = cupy.cuda.Device(index)
    name = cupy.cuda.runtime.getDeviceProperties(index)["name"].decode()
    free, total = (size / 2**30 for size in device.mem_info)
    return f"{name}, sm_{device.compute_capability}, {free:.1f} of {total:.1f} GiB free"


def _paths() -> Iterator[tuple[str, str]]:
    limit = devices.GPU_ELEMENTS
    yield "GPUTV_DEVICE", os.environ.get("GPUTV_DEVICE") or "not set"
    yield f"NumPy, under {limit} elements", _described(partial(_path, limit - 1))
    yield "NumPy, larger", _described(partial(_path, limit))


def _path(elements: int) -> str:
    name = devices.requested(None)
    with warnings.catch_warnings(action="ignore"):
        index = devices.choose(name, None, elements)
    if name is not None:
        reason = "GPUTV_DEVICE says so"
    elif elements < devices.GPU_ELEMENTS:
        reason = "a GPU would not repay the copies"
    else:
        reason = "there is no usable GPU" if index is None else "a GPU repays the copies"
    return f"{'cpu' if index is None else f'cuda:{index}'}, as {reason}"


def _checks() -> Iterator[tuple[str, Callable[[], str | None]]]:
    """Each check returns its fault, or None."""
    if os.environ.get("GPUTV_DEVICE"):
        yield "GPUTV_DEVICE is usable", _check_setting
    for device in devices.devices():
        if device != "cpu":
            index = int(device.removeprefix("cuda:"))
            computes = partial(devices.cuda_fault, index)
            yield f"{device}: CuPy computes", computes
            if _attempt(computes) is not None:
                continue
            for kernel in KERNELS:
                name = kernel.name.removeprefix("gputv::")
                yield f"{device}: kernel {name}", partial(_check_kernel, kernel, index)
        for case in _CASES:
            yield f"{device}: {case}", partial(_check_solve, case, device)


def _attempt(check: Callable[[], str | None]) -> str | None:
    """The check's fault. An exception is one, and so is a kernel that cannot be used."""
    try:
        with warnings.catch_warnings(action="ignore"):
            warnings.filterwarnings("error", "The CUDA kernel")
            return check()
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def _check_setting() -> None:
    devices.requested(None)


def _check_kernel(kernel: Kernel, index: int) -> str | None:
    import cupy

    with cupy.cuda.Device(index):
        return kernel.fault(kernel.variants[0])


def _check_solve(case: str, device: str) -> str | None:
    """Compare the device's fastest path with the Array API code on NumPy."""
    shape, dtype, options = _CASES[case]
    data = np.random.default_rng(0).random(shape).astype(dtype)
    solve = partial(gputv.solve, data, 0.3, method="primal-dual", tol=0, max_iter=12, **options)
    actual, reference = solve(device=device), solve(device="cpu", fused=False)
    if device != "cpu" and not actual.fused:
        return "a kernel failed its self-check, so the Array API code ran"
    allowed = 1e-4 if dtype == "float32" else 1e-10
    difference = float(np.max(np.abs(actual.x - reference.x)))
    if not difference <= allowed:
        return f"the answer is {difference:.3g} away from that of the Array API code"
    if not abs((actual.gap or 0) - (reference.gap or 0)) <= allowed * reference.objective:
        return f"the gap is {actual.gap:.6g}, and that of the Array API code {reference.gap:.6g}"
    return None
