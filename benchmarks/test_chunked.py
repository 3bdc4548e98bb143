"""The chunked path against the one in memory, and its peak memory from file to file.

The cases of 512^3 take minutes and 7 GiB of disk: leave them out with ``-k "not peak_memory"``.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import dask.array as da
import h5py
import numpy as np
import pytest
import tifffile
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
        target="at most 1.8 times the command in memory",
        times_in_memory=round(record["seconds"] / whole["seconds"], 2),
        peak_mib=peak,
        peak_mib_in_memory=whole_peak,
    )


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak from /proc")
def test_small_blocks_against_the_default_ones(benchmark, tmp_path):
    np.save(tmp_path / "in.npy", phantom(100).compute())
    words = tmp_path / "in.npy", tmp_path / "out.npy", "--weight", 1, "--device", "cpu", "--chunks"
    auto, _ = run_command(*words, "auto")
    benchmark.group = "100^3 in blocks of 32^3, weight 1"
    record, _ = benchmark.pedantic(run_command, (*words, 32), rounds=1)
    benchmark.extra_info.update(
        target="close to --chunks auto", times_auto=round(record["seconds"] / auto["seconds"], 2)
    )


def as_zarr(path, volume):
    stored = zarr.create_array(path, shape=volume.shape, dtype="float32", chunks=(BLOCK,) * 3)
    volume.store(stored, lock=False)


def as_hdf5(path, volume):
    """In planes, as a detector writes them."""
    with h5py.File(path, "w") as file:
        planes = (1, *volume.shape[1:])
        stored = file.create_dataset("data", volume.shape, "float32", chunks=planes)
        volume.rechunk((BLOCK, -1, -1)).store(stored)


def as_slices(path, volume):
    path.mkdir()
    for start in range(0, len(volume), BLOCK):
        for k, plane in enumerate(volume[start : start + BLOCK].compute(), start):
            tifffile.imwrite(path / f"z{k}.tif", plane)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak from /proc")
@pytest.mark.parametrize(
    ("store", "suffix"),
    [(as_zarr, ".zarr"), (as_hdf5, ".h5"), (as_slices, "")],
    ids=["zarr", "hdf5", "slices"],
)
def test_peak_memory_at_ten_times_the_volume(benchmark, store, suffix, tmp_path):
    flags = ["--weight", WEIGHT, "--chunks", BLOCK, "--threads", 2, "--device", "cpu"]
    flags += [] if suffix else ["--stack"]
    commands = []
    for edge in (238, 512):
        source, target = (tmp_path / f"{name}{edge}{suffix}" for name in ("in", "out"))
        store(source, phantom(edge))
        commands.append((source, target, *flags))
    benchmark.group = f"file to file in blocks of {BLOCK}^3, on two threads"
    _, small = run_command(*commands[0])
    record, large = benchmark.pedantic(run_command, commands[1], rounds=1)
    assert record["converged"]
    benchmark.extra_info.update(
        target="under 1.3 times the peak of a tenth of the volume",
        peak_mib=large,
        peak_mib_of_a_tenth=small,
        times_a_tenth=round(large / small, 2),
    )
