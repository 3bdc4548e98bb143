"""Records what gputv runs on beside the timings."""

import numpy as np

import gputv
from gputv._backends.cpu import native


def pytest_benchmark_update_machine_info(config, machine_info):
    parts = [native().instruction_sets()[0] if native() else "no compiled kernels"]
    for index in range(len(gputv.devices()) - 1):
        import cupy

        parts.append(cupy.cuda.runtime.getDeviceProperties(index)["name"].decode())
    machine_info["gputv"] = ", ".join([*parts, f"NumPy {np.__version__}"])
