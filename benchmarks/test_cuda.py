"""The CUDA kernels against their reference, and a NumPy job on either side. These need a device."""

import numpy as np
import pytest

import gputv
from benchmarks.cases import finished
from gputv._backends.cuda import tuning

pytestmark = [
    pytest.mark.gpu,
    pytest.mark.skipif(gputv.devices() == ["cpu"], reason="there is no CUDA device"),
]

ITERATIONS = 256


def noise(shape):
    return np.random.default_rng(0).normal(0, 0.1, shape).astype(np.float32)


@pytest.mark.parametrize("fused", [True, False], ids=["kernels", "reference"])
@pytest.mark.parametrize(
    ("shape", "channel_axis"),
    [
        ((512, 512), None),
        ((4096, 4096), None),
        ((2048, 2048, 3), -1),
        ((256, 256, 256), None),
        ((8, 128, 128, 128), None),
    ],
    ids=["512x512", "4096x4096", "2048x2048 colour", "256x256x256", "8x128x128x128"],
)
def test_iterations_on_the_device(benchmark, shape, channel_axis, fused):
    import cupy

    data = cupy.asarray(noise(shape))

    def solve():
        options = {"channel_axis": channel_axis, "multiscale": False, "fused": fused}
        gputv.solve(data, 0.1, tol=0, max_iter=ITERATIONS, **options)
        cupy.cuda.get_current_stream().synchronize()

    benchmark.group = f"CUDA {shape}"
    benchmark.extra_info.update(elements=data.size, iterations=ITERATIONS)
    benchmark.pedantic(solve, rounds=3, warmup_rounds=1)


@pytest.mark.parametrize("depth", [1, 2, 3])
def test_the_depth_of_a_launch(benchmark, monkeypatch, depth):
    import cupy

    monkeypatch.setattr(tuning, "fastest_depth", lambda kind, launches: depth)
    benchmark.group = "CUDA 512x512x512 at each depth"
    data = cupy.asarray(noise((512, 512, 512)))
    benchmark.extra_info.update(elements=data.size, iterations=ITERATIONS)
    options = {"tol": 0, "max_iter": ITERATIONS, "multiscale": False}
    benchmark.pedantic(finished(gputv.solve), (data, 0.1), options, rounds=3, warmup_rounds=1)


@pytest.mark.parametrize("device", ["cpu", "cuda"])
@pytest.mark.parametrize("side", [256, 512, 1024, 2048])
def test_a_numpy_job_with_its_copies(benchmark, side, device):
    benchmark.group = f"CUDA from NumPy {side}x{side}"
    benchmark.extra_info.update(
        target="the GPU is faster from 1024x1024, where device=None takes it"
    )
    arguments = noise((side, side)), 0.1
    benchmark.pedantic(gputv.denoise, arguments, {"device": device}, rounds=3, warmup_rounds=1)
