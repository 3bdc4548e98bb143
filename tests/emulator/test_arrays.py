"""The stand-in `cupy` refuses what CuPy refuses, and counts what costs time on a device."""

import sys

import numpy as np
import pytest
from array_api_compat import array_namespace, is_cupy_array

from tests.emulator import emulate

pytestmark = pytest.mark.emulated


def test_array_api_code_runs():
    def compute(x):
        xp = array_namespace(x)
        y = xp.zeros_like(x)
        y[:, 1:] += xp.where(x > 2, xp.sqrt(x), 0.5)[:, :-1]
        y = xp.concat([y, xp.roll(xp.astype(x, xp.float32), 1, axis=0)], axis=0)
        return float(xp.sum(xp.maximum(2 * y, 1) ** 2, dtype=xp.float64))

    host = np.arange(6.0).reshape(2, 3)
    with emulate() as machine:
        import cupy

        x = cupy.asarray(host)
        assert is_cupy_array(x)
        assert compute(x) == compute(host)
        assert machine.counts.synchronisations == 1
        assert machine.counts.uploads == [48]


@pytest.mark.parametrize(
    "misuse",
    [
        lambda cupy, x: np.asarray(x),
        lambda cupy, x: x + np.ones(3),
        lambda cupy, x: np.ones(3) * x,
        lambda cupy, x: cupy.maximum(x, [1, 2, 3]),
        lambda cupy, x: cupy.add(x, x, where=x > 0),
    ],
)
def test_what_cupy_refuses_is_refused(misuse):
    with emulate():
        import cupy

        with pytest.raises(TypeError):
            misuse(cupy, cupy.ones(3))
        assert not hasattr(cupy, "errstate")


@pytest.mark.parametrize(
    ("action", "synchronisations", "allocations"),
    [
        (lambda xp, x: xp.reshape(x, (2, 2))[1, 1], 0, 0),
        (lambda xp, x: xp.max(x), 0, 1),
        (lambda xp, x: bool(x[0]), 1, 0),
        (lambda xp, x: x[x > 0], 1, 2),
        (lambda xp, x: xp.nonzero(x), 1, 1),
    ],
)
def test_costs_are_counted(action, synchronisations, allocations):
    with emulate() as machine:
        import cupy

        x = cupy.ones(4)
        counts = machine.count()
        action(array_namespace(x), x)
        assert (counts.synchronisations, counts.allocations) == (synchronisations, allocations)


def test_an_operation_needs_its_arrays_on_the_current_device():
    with emulate():
        import cupy

        with cupy.cuda.Device(1):
            x = cupy.ones(3)
        with pytest.raises(ValueError, match="current device"):
            x + 1
        with x.device:
            assert (x + 1).device.id == 1


def test_the_real_package_comes_back():
    real = pytest.importorskip("cupy")
    with emulate():
        assert sys.modules["cupy"] is not real
    assert sys.modules["cupy"] is real
