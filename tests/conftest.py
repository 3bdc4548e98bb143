"""The fixture that runs a test on every backend, and the sample that the slow ones take."""

import contextlib
import gc
import os
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import array_api_strict
import numpy as np
import pytest
from hypothesis import settings

import gputv
from gputv._backends import devices
from tests import software_gpu
from tests.emulator import emulate

settings.register_profile("gputv", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("gputv")


def pytest_addoption(parser):
    parser.addoption(
        "--software-gpu", action="store_true", help="run the real CuPy on two software devices"
    )


def pytest_configure(config):
    if config.getoption("--software-gpu"):
        software_gpu.install()
        if gputv.devices() == ["cpu"]:  # or every test would be skipped, and the run would pass
            raise pytest.UsageError(f"--software-gpu: {devices.cuda_count()}")


def pytest_collection_finish(session):
    if session.config.getoption("--software-gpu"):
        gc.freeze()  # CuPy collects garbage whenever a device is full, and so does `driver`


@pytest.fixture
def driver(request, monkeypatch):
    """The software GPU's `Driver`, with nothing cached in CuPy's pools. Mark the test `gpu`."""
    if not request.config.getoption("--software-gpu"):
        pytest.skip("it needs --software-gpu")
    import cupy

    driver = software_gpu.install()
    monkeypatch.delenv("GPUTV_DEVICE", raising=False)
    monkeypatch.setattr(driver, "memory", driver.memory)  # puts it back afterwards
    gc.collect()
    for index in range(driver.getDeviceCount()):
        with cupy.cuda.Device(index):
            cupy.get_default_memory_pool().free_all_blocks()
    cupy.get_default_pinned_memory_pool().free_all_blocks()
    return driver


@dataclass(frozen=True)
class Backend:
    """`array` puts a NumPy array there, `host` brings one back, `options` go to a solve."""

    name: str
    fused: bool
    array: Callable = np.asarray
    host: Callable = np.asarray
    options: dict = field(default_factory=dict)

    def solve(self, data, *args, **options):
        """Return the Result, and its x as a NumPy array."""
        result = gputv.solve(self.array(data), *args, **self.options, **options)
        return result, self.host(result.x)


def _strict(data):
    return array_api_strict.asarray(data, device=array_api_strict.Device("device1"))


def _from_strict(array):
    return np.from_dlpack(array.to_device(array_api_strict.Device("CPU_DEVICE")))


def _to_cupy(data):
    import cupy

    return cupy.asarray(data)


BACKENDS = {
    "fused": Backend("fused", True, options={"device": "cpu"}),
    "numpy": Backend("numpy", False, options={"device": "cpu", "fused": False}),
    "strict": Backend("strict", False, _strict, _from_strict),
    "emulated": Backend("emulated", True, _to_cupy, lambda array: array.get()),
    "gpu": Backend("gpu", True, _to_cupy, lambda array: array.get()),
}
_MARKS = {"emulated": [pytest.mark.emulated], "gpu": [pytest.mark.gpu]}
_EMULATED_EVERY = 23  # a prime, so that the sample does not fall in step with a parameter


@pytest.fixture(params=[pytest.param(name, marks=_MARKS.get(name, ())) for name in BACKENDS])
def backend(request):
    return BACKENDS[request.param]


@pytest.fixture(autouse=True)
def _cuda(request):
    """Skip a test marked `gpu` without a device, and start the emulator for its backend."""
    if request.node.get_closest_marker("gpu"):
        if gputv.devices() == ["cpu"]:
            pytest.skip(devices.cuda_count())
        # Otherwise a broken kernel would pass its tests by falling back on its reference.
        warnings.filterwarnings("error", "The CUDA kernel")
    with emulate() if _is_emulated(request.node) else contextlib.nullcontext():
        yield


@pytest.fixture
def transforms(request, monkeypatch):
    """The software device has no cuFFT, so there SciPy transforms the arrays of the real CuPy."""
    if not request.config.getoption("--software-gpu"):
        return
    import cupy
    import cupyx.scipy.fft
    import scipy.fft

    def on_host(function):
        return lambda array, **options: cupy.asarray(function(array.get(), **options))

    for name in ("fftn", "ifftn", "rfftn", "irfftn", "dctn", "idctn"):
        monkeypatch.setattr(cupyx.scipy.fft, name, on_host(getattr(scipy.fft, name)))


def _is_emulated(item):
    return hasattr(item, "callspec") and item.callspec.params.get("backend") == "emulated"


def pytest_collection_modifyitems(config, items):
    """The emulator and the strict namespace are slow, so they take a sample of a test's cases."""
    if os.environ.get("GPUTV_EMULATE_ALL"):
        return
    seen, kept, dropped = Counter(), [], []
    for item in items:
        name = item.callspec.params.get("backend") if hasattr(item, "callspec") else None
        marker = item.get_closest_marker("sampled")
        every = {"emulated": _EMULATED_EVERY, **(marker.kwargs if marker else {})}.get(name, 1)
        key = item.nodeid.partition("[")[0], name
        (dropped if seen[key] % every else kept).append(item)
        seen[key] += 1
    config.hook.pytest_deselected(items=dropped)
    items[:] = kept
