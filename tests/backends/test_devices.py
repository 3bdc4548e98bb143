"""The device manager on a machine with no GPU. tests/cuda/test_transfer.py has one with two."""

import subprocess
import sys

import numpy as np
import pytest

import gputv
from gputv._backends import devices


@pytest.fixture(autouse=True)
def no_cupy(monkeypatch):
    monkeypatch.delenv("GPUTV_DEVICE", raising=False)
    monkeypatch.setitem(sys.modules, "cupy", None)
    devices.forget()
    yield
    devices.forget()


def test_without_cupy_a_large_job_takes_the_cpu():
    assert gputv.devices() == ["cpu"]
    assert devices.choose(devices.requested(None), None, devices.GPU_ELEMENTS) is None


@pytest.mark.parametrize("name", ["cuda", "cuda:0"])
def test_without_cupy_cuda_names_the_cause_and_the_remedy(name, monkeypatch):
    with pytest.raises(gputv.DeviceError, match=r"device=.*CuPy cannot be imported.*cuda13"):
        devices.requested(name)
    monkeypatch.setenv("GPUTV_DEVICE", name)
    with pytest.raises(gputv.DeviceError, match="GPUTV_DEVICE="):
        devices.requested(None)
    assert devices.requested("cpu") == "cpu"


@pytest.mark.parametrize(
    ("name", "error"),
    [("gpu", ValueError), ("cuda:", ValueError), ("cuda:-1", ValueError), (0, TypeError)],
)
def test_a_bad_name_is_refused_with_the_good_ones(name, error):
    with pytest.raises(error, match=rf"device must be .*'cuda:N'; got {name!r}"):
        gputv.solve(np.eye(3), 0.1, device=name)


def test_a_small_job_does_not_import_cupy():
    code = "import gputv, sys; gputv.denoise([[0, 1], [1, 0]], 0.1); print('cupy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "False"
