"""On the software GPU the real CuPy computes what NumPy does, and fails where a device would."""

import numpy as np
import pytest

from tests.emulator import KernelFault

pytestmark = pytest.mark.gpu

VALUES = np.random.default_rng(0).uniform(0.1, 9, (7, 300))


@pytest.fixture
def cupy(driver):
    import cupy

    return cupy


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "compute",
    [
        lambda xp, x: xp.log(x) * xp.log1p(x) + xp.exp(-x) / xp.sqrt(x),
        lambda xp, x: xp.where(x > 3, xp.floor(x), xp.maximum(x, 1))[::-2, 5:].T,
        lambda xp, x: x.astype(np.int64) * -1_000_003 // 7 % 11,
        lambda xp, x: x.astype(np.float16),
        lambda xp, x: x.sum(axis=0) + x.max(),
        lambda xp, x: xp.cumsum(x, axis=0),
        lambda xp, x: xp.cumsum(xp.sort(x).ravel()),
    ],
)
def test_cupy_agrees_with_numpy(cupy, compute, dtype):
    values = VALUES.astype(dtype)
    actual, expected = compute(cupy, cupy.asarray(values)).get(), compute(np, values)
    np.testing.assert_allclose(actual, expected, atol=1e-6, rtol=100 * np.finfo(dtype).eps)


def test_subnormal_floats_are_flushed_and_doubles_are_not(cupy):
    assert float(cupy.asarray(np.float32(1e-37)) * np.float32(0.01)) == 0
    assert float(cupy.asarray(1e-307) * 0.01) == 1e-307 * 0.01


def test_memory_starts_as_nan_and_runs_out_on_each_device_apart(cupy, driver):
    driver.memory = driver.used(0) + 2**20
    held = cupy.empty(2**17)
    assert np.isnan(held.get()).all()
    assert cupy.cuda.Device(0).mem_info[0] == 0
    with pytest.raises(cupy.cuda.memory.OutOfMemoryError):
        cupy.empty(2**16)
    with cupy.cuda.Device(1):
        assert cupy.empty(2**16).device.id == 1


def test_an_array_on_another_device_is_refused(cupy):
    double = cupy.RawKernel('extern "C" __global__ void f(double* x) { *x *= 2; }', "f")
    with cupy.cuda.Device(1):
        x = cupy.ones(1)
        double((1,), (1,), (x,))
    with pytest.raises(ValueError, match="current device"):
        x + 1
    with pytest.raises(KernelFault, match="not on the current device"):
        double((1,), (1,), (x,))
    assert x.get() == 2


def test_events_time_the_work_between_them(cupy):
    start, end = cupy.cuda.Event(), cupy.cuda.Event()
    start.record()
    cupy.ones(1)
    end.record()
    end.synchronize()
    assert cupy.cuda.get_elapsed_time(start, end) > 0
