"""The cost of an iteration by size, threads and model; the fixed costs; memory.

An iteration's cost is that of a whole call of `ITERATIONS` iterations, divided by their number.
"""

import subprocess
import sys

import numpy as np
import pytest
from skimage.restoration import denoise_tv_chambolle

import gputv
from benchmarks.cases import noisy, tiled_camera

ITERATIONS = 200


def iterate(benchmark, name, image, **options):
    options = {
        "tol": 0,
        "max_iter": ITERATIONS,
        "method": "primal-dual",
        "device": "cpu",
        **options,
    }
    benchmark.extra_info.update(label=name, work=image.size * ITERATIONS)
    benchmark.pedantic(gputv.denoise, (image, 0.1), options, rounds=9 if image.size < 10**6 else 3)


@pytest.mark.benchmark(group="cost per element and iteration")
class TestIteration:
    @pytest.mark.parametrize("side", [512, 2048, 4096])
    def test_image(self, benchmark, side):
        iterate(benchmark, f"{side}x{side}", tiled_camera(side))

    def test_one_thread(self, benchmark):
        iterate(benchmark, "2048x2048, 1 thread", tiled_camera(2048), threads=1)

    def test_patches(self, benchmark):
        patches = tiled_camera(4096).reshape(128, 32, 128, 32).swapaxes(1, 2).reshape(-1, 32, 32)
        iterate(benchmark, "10,000 patches of 32x32", patches[:10_000], axes=(1, 2))

    def test_volume(self, benchmark):
        iterate(benchmark, "96x96x96", noisy("volume-96"))

    @pytest.mark.parametrize(
        "options", [{"tv": "upwind"}, {"tv": "symmetric"}, {"noise": "laplace"}], ids=str
    )
    def test_model(self, benchmark, options):
        iterate(benchmark, f"512x512, {next(iter(options.values()))}", noisy("camera"), **options)

    def test_copying_five_arrays(self, benchmark):
        pairs = [(np.ones((512, 512), "f4"), np.ones((512, 512), "f4")) for _ in range(5)]
        benchmark.extra_info.update(label="np.copyto of five 512x512 arrays", work=512**2)
        benchmark.pedantic(lambda: [np.copyto(*pair) for pair in pairs], rounds=500)


@pytest.mark.benchmark(group="one 32x32 call at default arguments")
@pytest.mark.parametrize(
    ("name", "call"), [("gputv", gputv.denoise), ("scikit-image", denoise_tv_chambolle)]
)
def test_small_calls(benchmark, name, call):
    """The mean over the 16 patches on the diagonal, since iteration counts vary with content."""
    patches = [noisy("camera")[at : at + 32, at : at + 32].copy() for at in range(0, 512, 32)]
    benchmark.extra_info.update({"label": name, "scaled by": 1 / len(patches)})
    benchmark.pedantic(lambda: [call(patch, 0.1) for patch in patches], rounds=30)


@pytest.mark.benchmark(group="import")
@pytest.mark.parametrize("module", ["numpy", "gputv"])
def test_import(benchmark, module):
    benchmark.extra_info["label"] = f"python -c 'import {module}'"
    command = [sys.executable, "-c", f"import {module}"]
    benchmark.pedantic(subprocess.check_call, (command,), rounds=15, warmup_rounds=1)


PEAK = """
import numpy as np, gputv

def peak():
    return next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line)

data = np.random.default_rng(0).standard_normal({shape}, np.float32)
data *= 0.1
before = peak()
gputv.denoise(data, {weight}, tol=1e-2, device="cpu")
print((peak() - before) * 1024 / data.nbytes)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.benchmark(group="peak extra memory")
@pytest.mark.parametrize("weight", [0.1, 0.4])
@pytest.mark.parametrize("shape", [(4096, 4096), (256, 256, 256)], ids=str)
def test_memory(benchmark, shape, weight):
    command = [sys.executable, "-c", PEAK.format(shape=shape, weight=weight)]
    ratio = float(benchmark.pedantic(subprocess.check_output, (command,)))
    benchmark.extra_info.update({"label": f"{shape}, weight {weight}", "times the input": ratio})
