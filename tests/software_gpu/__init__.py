"""Two CUDA devices in software, under the real CuPy and NVRTC. Test equipment, never a backend.

    pytest --software-gpu -m gpu                 # what `make test-cupy` runs
    python -m tests.software_gpu script.py       # or: -m gputv doctor

Only CuPy's calls to the CUDA runtime and driver are replaced (`driver`, `redirect`). The PTX that
NVRTC writes is translated to C++ (`ptx`, `instructions`) and run by the emulator's scheduler.

This shows CuPy's own packing of arguments, type promotion, memory pools, device checks and
flushing of subnormal numbers. It cannot show machine code, races, the order between streams,
Thrust, CUB, the other CUDA libraries, or speed.
"""

import functools
import os
import sys

from tests.software_gpu import ptx, redirect
from tests.software_gpu.driver import Driver


@functools.cache
def install():
    """Put the devices under CuPy for the rest of the process, and return their `Driver`."""
    if "cupy" in sys.modules:
        raise RuntimeError("the software GPU must be installed before CuPy is imported")
    os.environ["CUPY_COMPILE_WITH_PTX"] = "1"
    os.environ["CUPY_CACHE_DIR"] = str(ptx.CACHE)
    os.environ["CUPY_ACCELERATORS"] = ""  # CUB comes as machine code
    driver = Driver()
    redirect.cuda_calls(driver)
    redirect.sorting()
    return driver
