"""Where a solve runs, what is copied, and what comes back."""

from types import ModuleType

import array_api_compat
import array_api_strict
import numpy as np
import pytest

import gputv
from gputv._backends import devices
from gputv._backends.cuda import kernel
from tests.emulator import emulate

DATA = np.random.default_rng(0).random((30, 41), dtype=np.float32)
gpu = pytest.mark.gpu


def solve(data, **options):
    return gputv.solve(data, 0.1, tol=0, max_iter=4, **options)


def assert_right(x):
    np.testing.assert_allclose(x, solve(DATA, device="cpu", fused=False).x, atol=1e-5)


def large(sizes):
    return [size for size in sizes if size >= DATA.size]


@pytest.mark.parametrize("fused", [True, False])
@gpu
def test_cupy_in_cupy_out(fused):
    import cupy

    data = cupy.asarray(np.ascontiguousarray(DATA.T[::-1]))[::-1].T
    with cupy.cuda.Stream():
        result = solve(data, fused=fused)
    assert isinstance(result.x, cupy.ndarray)
    assert isinstance(result.dual, cupy.ndarray)
    assert (result.device, result.fused) == ("cuda:0", fused)
    assert_right(result.x.get())
    np.testing.assert_array_equal(data.get(), DATA)


@gpu
def test_a_cupy_array_stays_on_its_device_and_on_the_callers_stream(driver):
    import cupy

    with cupy.cuda.Device(1):
        data, stream = cupy.asarray(DATA), cupy.cuda.Stream().use()
    try:
        solve(data)
        counts = driver.count()
        result = solve(data, out=data)
    finally:
        with cupy.cuda.Device(1):
            cupy.cuda.Stream.null.use()
    assert (result.device, result.x.device.id, driver.getDevice()) == ("cuda:1", 1, 0)
    assert counts.streams == {(1, stream.ptr)}
    assert large(counts.uploads) == large(counts.downloads) == []
    assert_right(data.get())


@gpu
def test_a_numpy_array_is_copied_once_each_way(driver):
    solve(DATA, device="cuda:1")
    counts = driver.count()
    result = solve(DATA, device="cuda:1")
    assert (type(result.x), result.device) == (np.ndarray, "cuda:1")
    assert large(counts.uploads) == [DATA.nbytes]
    assert large(counts.downloads) == [result.dual.nbytes, result.x.nbytes]
    assert_right(result.x)


@gpu
@pytest.mark.parametrize("device", ["cpu", "cuda:0"])
def test_an_answer_returns_to_the_device_of_the_data(driver, device):
    import cupy

    with cupy.cuda.Device(1):
        data = cupy.asarray(DATA)
    result = solve(data, device=device)
    assert (result.device, result.x.device.id, result.dual.device.id) == (device, 1, 1)
    assert_right(result.x.get())


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype(">f4"),
        lambda x: x.astype(np.longdouble),
        np.asfortranarray,
        array_api_strict.asarray,
    ],
)
def test_any_host_array_reaches_the_device(cupy, convert):
    data = convert(DATA)
    result = solve(data, device="cuda")
    assert (type(result.x), result.device) == (type(data), "cuda:0")
    assert_right(np.from_dlpack(result.x))


def test_maps_and_warm_starts_may_live_on_either_side(cupy):
    options = {"fidelity": DATA + 0.5, "init": solve(DATA, device="cpu")}
    expected = solve(DATA, device="cpu", **options).x
    np.testing.assert_allclose(solve(cupy.asarray(DATA), **options).x.get(), expected, atol=1e-5)
    options = {"fidelity": cupy.asarray(DATA + 0.5), "init": solve(cupy.asarray(DATA))}
    for device in ("cpu", "cuda"):
        np.testing.assert_allclose(solve(DATA, device=device, **options).x, expected, atol=1e-5)


@gpu
def test_only_a_large_numpy_job_goes_to_the_gpu_unasked(driver, monkeypatch):
    assert gputv.devices() == ["cpu", "cuda:0", "cuda:1"]
    monkeypatch.setattr(devices, "GPU_ELEMENTS", DATA.size)
    assert solve(DATA[1:]).device == "cpu"
    assert solve(DATA).device == "cuda:0"
    monkeypatch.setenv("GPUTV_DEVICE", "cpu")
    assert solve(DATA).device == "cpu"
    monkeypatch.setenv("GPUTV_DEVICE", "cuda:1")
    assert solve(DATA[1:]).device == "cuda:1"
    with pytest.raises(gputv.DeviceError, match=r"'cuda:2' does not exist.*cuda:1"):
        solve(DATA, device="cuda:2")


@gpu
def test_a_cupy_that_cannot_compile(driver, monkeypatch, request):
    def fail(*arguments):
        raise OSError("libnvrtc.so.13: cannot open shared object file")

    monkeypatch.setattr("cupy.arange", fail)
    request.addfinalizer(devices.forget)
    devices.forget()
    monkeypatch.setattr(devices, "GPU_ELEMENTS", DATA.size)
    with pytest.warns(RuntimeWarning, match="libnvrtc.*runs on the CPU"):
        assert solve(DATA).device == "cpu"
    with pytest.raises(gputv.DeviceError, match=r"libnvrtc.*extra cuda13"):
        solve(DATA, device="cuda")


@pytest.mark.emulated
def test_kernels_that_fail_their_self_check_leave_the_reference_on_the_device(monkeypatch):
    monkeypatch.setattr(kernel, "_compare", lambda *arguments: "a mismatch")
    with emulate(first_use=True), pytest.warns(RuntimeWarning, match="a mismatch"):
        result = solve(DATA, device="cuda")
    assert (result.device, result.fused) == ("cuda:0", False)
    assert_right(result.x)


class Tensor:
    """Another library's array, which offers DLPack and little else."""

    def __init__(self, array):
        self.array, self.dtype, self.device = array, array.dtype, array.device
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__

    def __array_namespace__(self, api_version=None):
        library = ModuleType("library")
        library.from_dlpack, library.asarray = Tensor, lambda array, device: Tensor(array)
        return library

    def __array__(self, dtype=None, copy=None):
        return self.array


@gpu
def test_another_librarys_gpu_array_goes_through_dlpack(driver):
    import cupy

    with cupy.cuda.Device(1):
        data = Tensor(cupy.asarray(DATA))
    solve(data)
    counts = driver.count()
    result = solve(data)
    assert (type(result.x), type(result.dual)) == (Tensor, Tensor)
    assert (result.device, result.fused) == ("cuda:1", True)
    assert large(counts.uploads) == large(counts.downloads) == []
    assert_right(result.x.array.get())


def test_an_immutable_host_array_reaches_the_cpu_kernels(monkeypatch):
    monkeypatch.setattr(array_api_compat, "is_jax_array", lambda x: isinstance(x, Tensor))
    data = Tensor(DATA)
    data.devices = lambda: {"cpu"}
    result = solve(data, device="cpu")
    assert (type(result.x), result.fused) == (Tensor, solve(DATA, device="cpu").fused)
    assert_right(result.x.array)
