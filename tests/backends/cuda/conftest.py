import importlib

import pytest

from tests.emulator import emulate


@pytest.fixture
def machine(monkeypatch):
    """An emulated computer with two devices."""
    monkeypatch.delenv("GPUTV_DEVICE", raising=False)
    with emulate() as running:
        yield running


@pytest.fixture(
    params=[pytest.param(k, marks=getattr(pytest.mark, k)) for k in ("emulated", "gpu")]
)
def cupy(request):
    """The stand-in, and then the real package if it has a device."""
    if request.param == "emulated":
        request.getfixturevalue("machine")
    return importlib.import_module("cupy")
