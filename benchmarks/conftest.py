"""Records what gputv runs on beside the timings."""

from pathlib import Path

import numpy as np
import pytest

import gputv
from gputv._base.extension import native


def pytest_benchmark_update_machine_info(config, machine_info):
    parts = [native().instruction_sets()[0] if native() else "no compiled kernels"]
    for index in range(len(gputv.devices()) - 1):
        import cupy

        parts.append(cupy.cuda.runtime.getDeviceProperties(index)["name"].decode())
    machine_info["gputv"] = ", ".join([*parts, f"NumPy {np.__version__}"])


def ticks():
    """Linux's counts of the time that the cores worked, and that a hypervisor took them away."""
    user, nice, system, *_, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    return np.array([user + nice + system, stolen])


@pytest.fixture(autouse=True)
def _stolen_time(benchmark):
    """A virtual machine can lose a core for seconds on end, which spoils a threaded timing."""
    before = ticks() if Path("/proc/stat").exists() else None
    yield
    if before is not None:
        worked, stolen = ticks() - before
        if stolen > worked / 10:
            benchmark.extra_info["stolen by the host"] = f"{stolen / (worked + stolen):.0%}"
