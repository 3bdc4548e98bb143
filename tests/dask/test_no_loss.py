"""No job, however it meets another or its own inputs, costs a file or leaves a mixed one."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from gputv._cli.out_of_core import targets
from gputv._io import staging
from tests.cli.running import fail, run, start, succeed
from tests.dask.test_command import DATA, EXACTLY, expected, load

FLAGS = f"--chunks 8,32,32 --overwrite --threads 1 {EXACTLY}"
PAUSE_IN_WRITING = """
import gputv._cli.out_of_core.targets as targets
calls, write = [], targets._write
def pausing(*arguments):
    calls.append(1)
    if len(calls) == 2:
        input("paused\\n")
    return write(*arguments)
targets._write = pausing
"""


@pytest.fixture(autouse=True)
def _in_folder_with_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    zarr.create_array("in.zarr", data=DATA, chunks=(8, 16, 16))


def test_a_second_job_on_one_output_is_refused_while_the_first_is_writing():
    first = start(f"denoise in.zarr in.zarr {FLAGS} --scratch a", PAUSE_IN_WRITING, stdin=-1)
    try:
        assert first.stdout.readline() == "paused\n"
        assert "another job is writing" in fail(f"denoise in.zarr in.zarr {FLAGS} --scratch b")
        assert_array_equal(load("in.zarr"), DATA)
    finally:
        first.communicate("\n")
    assert first.returncode == 0
    assert_allclose(load("in.zarr"), expected(), atol=2e-6)


@pytest.mark.parametrize("target", ["out.zarr", "out.npy", "out.tif"])
@pytest.mark.parametrize("locks", ["absent", "unseen"])
def test_without_working_locks_the_output_is_still_one_whole_result(target, locks, monkeypatch):
    """Some cluster file systems have no locks, and others keep them to each machine."""
    calls, write = [], targets._write

    def lock(_):
        if locks == "absent":
            raise OSError("no locks available")

    def overtaken(*arguments):
        calls.append(1)
        if len(calls) == 2:
            succeed(f"denoise in.zarr {target} {FLAGS} --scratch b --weight 0.3")
        return write(*arguments)

    monkeypatch.setattr(staging, "_lock", lock)
    monkeypatch.setattr(targets, "_write", overtaken)
    first = run(f"denoise in.zarr {target} {FLAGS} --scratch a")
    assert first.status == (locks == "unseen")
    assert_allclose(load(target), expected(weight=0.3 if first.status else 0.1), atol=2e-6)


def test_an_array_that_a_killed_job_had_moved_aside_is_put_back():
    os.mkdir(".out.zarr.0123abcd.partial")
    Path(".out.zarr.0123abcd.partial/lock").touch()
    shutil.copytree("in.zarr", ".out.zarr.0123abcd.partial/old")
    with staging.staging(Path("out.zarr")):
        assert_array_equal(load("out.zarr"), DATA)
    assert sorted(os.listdir()) == ["in.zarr", "out.zarr"]


@pytest.mark.parametrize(
    "words",
    [
        "out.zarr/raw.npy out.zarr",
        "link.npy out.zarr",
        "out.zarr/raw.npy link.zarr",
        "in.zarr out.zarr --axes 1,2 --fidelity out.zarr/raw.npy",
        "in.zarr out.zarr --scratch out.zarr/fast",
    ],
)
def test_an_output_folder_that_holds_an_input_is_not_replaced(words):
    shutil.copytree("in.zarr", "out.zarr")
    np.save("out.zarr/raw.npy", DATA)
    os.symlink("out.zarr/raw.npy", "link.npy")
    os.symlink("out.zarr", "link.zarr")
    assert "would be lost with it" in fail(f"denoise {words} --overwrite")
    assert_array_equal(np.load("out.zarr/raw.npy"), DATA)
