"""The chunked path against the one in memory, and its peak memory from Zarr to Zarr.

The largest case takes minutes and 6 GiB of disk: leave it out with ``-k "not 512"``.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import zarr

import gputv

WEIGHT, BLOCK = 0.1, 128

# VmHWM belongs to the new program, whereas ru_maxrss starts from the size of its parent.
COMMAND = """
import re, sys
from gputv._cli import main
status = main(sys.argv[1:])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
sys.exit(status)
"""


def phantom(edge):
    """Balls on a ramp, with noise of deviation 0.1. It is made a block at a time."""

    def clean(z, y, x):
        balls = sum((axis % 96 - 48) ** 2 for axis in (z, y, x)) < 36**2
        return balls + 0.3 * z / edge

    shape = (edge,) * 3
    noise = da.random.default_rng(0).standard_normal(shape, chunks=BLOCK)
    volume = da.fromfunction(clean, shape=shape, chunks=BLOCK, dtype=np.float32) + 0.1 * noise
    return volume.astype(np.float32)


def run_command(*words):
    """The job's record, and its peak resident memory in MiB."""
    done = subprocess.run(
        [sys.executable, "-c", COMMAND, "denoise", *map(str, words), "--json", "--overwrite"],
        env=os.environ | {"PYTHONPATH": str(Path(gputv.__file__).parents[1])},
        capture_output=True,
        text=True,
        check=True,
    )
    record, peak = done.stdout.splitlines()
    return json.loads(record), int(peak) // 1024


def timed(function):
    wall, cpu = time.perf_counter(), time.process_time()
    answer = function()
    return answer, time.perf_counter() - wall, time.process_time() - cpu


@pytest.mark.parametrize(
    ("edge", "weight"), [(256, WEIGHT), (256, 1.0), (384, WEIGHT)], ids=["256", "heavy", "384"]
)
def test_a_dask_array_against_the_array_in_memory(benchmark, edge, weight):
    volume = phantom(edge).compute()
    blocks = da.from_array(volume, BLOCK, name=False).persist()
    whole, wall, cpu = timed(lambda: gputv.solve(volume, weight, device="cpu"))

    def chunked():
        result = gputv.solve(blocks, weight, device="cpu")
        return result, result.x.compute()

    benchmark.group = f"{edge}^3 in blocks of {BLOCK}^3, weight {weight}"
    (result, x), own_wall, own_cpu = benchmark.pedantic(timed, (chunked,), rounds=1)
    assert np.sqrt(np.mean((x - whole.x) ** 2)) <= result.error_bound + whole.error_bound
    benchmark.extra_info.update(
        target="at most 3 times the solve in memory",
        times_in_memory=round(own_wall / wall, 2),
        times_in_memory_cpu=round(own_cpu / cpu, 2),
        iterations=result.iterations,
        iterations_in_memory=whole.iterations,
    )


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak from /proc")
def test_the_command_with_a_scratch_folder_against_the_command_in_memory(benchmark, tmp_path):
    np.save(tmp_path / "in.npy", phantom(256).compute())
    words = tmp_path / "in.npy", tmp_path / "out.npy", "--weight", WEIGHT, "--device", "cpu"
    whole, whole_peak = run_command(*words)
    benchmark.group = f"256^3 in blocks of {BLOCK}^3, weight {WEIGHT}"
    record, peak = benchmark.pedantic(run_command, (*words, "--chunks", BLOCK), rounds=1)
    benchmark.extra_info.update(
        target="at most 3 times the command in memory",
        times_in_memory=round(record["seconds"] / whole["seconds"], 2),
        peak_mib=peak,
        peak_mib_in_memory=whole_peak,
    )


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak from /proc")
@pytest.mark.parametrize("edge", [238, 512], ids=["a-tenth", "512"])
def test_peak_memory_from_zarr_to_zarr(benchmark, edge, tmp_path):
    source, target = tmp_path / "in.zarr", tmp_path / "out.zarr"
    stored = zarr.create_array(source, shape=(edge,) * 3, dtype="float32", chunks=(BLOCK,) * 3)
    phantom(edge).store(stored, lock=False)
    benchmark.group = f"Zarr to Zarr in blocks of {BLOCK}^3, on two threads"
    flags = "--weight", WEIGHT, "--chunks", BLOCK, "--threads", 2, "--device", "cpu"
    record, peak = benchmark.pedantic(run_command, (source, target, *flags), rounds=1)
    assert record["converged"]
    benchmark.extra_info.update(
        target="under 1024 MiB, and about the same for both sizes",
        volume_mib=round(4 * edge**3 / 2**20),
        peak_mib=peak,
        iterations=record["iterations"],
    )
