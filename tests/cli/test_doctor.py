"""The doctor names the path and its reason, and fails when a backend is wrong."""

import re

import pytest

from gputv._backends.cuda.table import KERNELS
from gputv._backends.reference import iteration
from gputv._cli import diagnosis
from tests.emulator import emulate


@pytest.fixture(autouse=True)
def no_setting(monkeypatch):
    monkeypatch.delenv("GPUTV_DEVICE", raising=False)


def test_this_machine_passes():
    text, passed = diagnosis.report()
    assert passed, text
    assert re.search(r"cpu: image +ok", text)


@pytest.mark.emulated
def test_having_no_gpu_is_explained_and_is_no_failure():
    with emulate(devices=0):
        text, passed = diagnosis.report()
    assert passed
    assert "cudaErrorNoDevice" in text
    assert "cpu, as there is no usable GPU" in text


@pytest.mark.emulated
def test_a_gpu_is_described_and_checked():
    with emulate(devices=1):
        text, passed = diagnosis.report()
    assert passed, text
    assert "Emulated device, sm_80" in text
    assert "cuda:0, as a GPU repays the copies" in text
    assert len(re.findall(r"cuda:0: kernel \S+ +ok", text)) == len(KERNELS)


@pytest.mark.emulated
def test_a_kernel_that_does_not_compile_is_reported(monkeypatch):
    with emulate(devices=1, first_use=True):
        monkeypatch.setattr("cupy.RawModule", lambda **keywords: int("no compiler"))
        text, passed = diagnosis.report()
    assert not passed
    assert re.search(r"cuda:0: kernel advance_tiles +FAILED: .*no compiler", text)
    assert re.search(r"cuda:0: image +FAILED", text)


def test_a_backend_that_differs_from_its_reference_is_reported(monkeypatch):
    step = iteration.primal_step
    monkeypatch.setattr(iteration, "primal_step", lambda *arguments: 0.99 * step(*arguments))
    monkeypatch.setattr(diagnosis.devices, "devices", lambda: ["cpu"])
    text, passed = diagnosis.report()
    assert not passed
    assert re.search(r"cpu: image +FAILED: the answer is", text)


def test_a_bad_setting_is_reported(monkeypatch):
    monkeypatch.setenv("GPUTV_DEVICE", "gpu")
    text, passed = diagnosis.report()
    assert not passed
    assert re.search(r"GPUTV_DEVICE is usable +FAILED: .*got 'gpu'", text)
