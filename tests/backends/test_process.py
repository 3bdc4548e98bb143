"""How a solve on the CPU treats its process: threads, forks, signals and imports."""

import os
import signal
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gputv
from gputv._backends.cpu import available_threads

IMAGE = np.random.default_rng(0).random((256, 256), np.float32)


def test_python_threads_may_solve_at_once():
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: gputv.denoise(IMAGE, 0.1, threads=2), range(8)))
    assert all(np.array_equal(result, gputv.denoise(IMAGE, 0.1, threads=1)) for result in results)


def test_the_floating_point_mode_is_left_alone():
    gputv.denoise(IMAGE, 0.1, threads=2)
    assert (np.float32(2e-38) / np.float32(64)).view(np.uint32) != 0


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_threads_follow_the_affinity():
    allowed = os.sched_getaffinity(0)
    try:
        os.sched_setaffinity(0, {min(allowed)})
        assert available_threads() == 1
    finally:
        os.sched_setaffinity(0, allowed)


def python(code):
    """A child process that runs the code, with `gputv` and an `image` at hand."""
    start = "import numpy as np, gputv\nimage = np.random.default_rng(0).random((256, 256))\n"
    command = [sys.executable, "-c", start + textwrap.dedent(code)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_threads_work_after_a_fork():
    child = python("""
        import os
        before = gputv.denoise(image, 0.1, threads=2)
        if os.fork() == 0:
            print(np.array_equal(before, gputv.denoise(image, 0.1, threads=2)), flush=True)
            os._exit(0)
        os.wait()
    """)
    assert child.communicate(timeout=120)[0] == "True\n"


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_interrupts_a_solve():
    child = python("""
        import signal
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            say = lambda step: len(step.history) == 2 and print("running", flush=True)
            gputv.solve(image, 0.1, tol=0, max_iter=10**9, callback=say)
        except KeyboardInterrupt:
            print("interrupted")
    """)
    assert child.stdout.readline() == "running\n"
    child.send_signal(signal.SIGINT)
    assert child.communicate(timeout=120)[0] == "interrupted\n"


def test_without_the_extension_the_first_solve_says_so_once():
    child = python("""
        import sys, warnings
        sys.modules["gputv._native"] = None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results = [gputv.solve(image[:9, :9], 0.1) for _ in range(2)]
        said = ["slower" in str(warning.message) for warning in caught]
        print([(r.converged, r.fused) for r in results], said)
    """)
    assert child.communicate(timeout=120)[0] == "[(True, False), (True, False)] [True]\n"


def test_importing_gputv_loads_only_numpy_and_array_api_compat():
    child = python("""
        import sys
        gputv.denoise(image[:9, :9], 0.1)
        heavy = {"scipy", "PIL", "tifffile", "tqdm", "shapely", "cupy", "dask", "xarray", "zarr"}
        print(heavy & set(sys.modules))
    """)
    assert child.communicate(timeout=120)[0] == "set()\n"
