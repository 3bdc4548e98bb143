"""One fixture that runs a test on every backend."""

from collections.abc import Callable
from dataclasses import dataclass, field

import array_api_strict
import numpy as np
import pytest
from hypothesis import settings

import gputv

settings.register_profile("gputv", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("gputv")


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


BACKENDS = {
    "fused": Backend("fused", True, options={"device": "cpu"}),
    "numpy": Backend("numpy", False, options={"device": "cpu", "fused": False}),
    "strict": Backend("strict", False, _strict, _from_strict),
}


@pytest.fixture(params=BACKENDS)
def backend(request):
    return BACKENDS[request.param]
