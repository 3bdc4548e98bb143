"""What only a real process shows: signals, a full disk, a terminal and absent extras."""

import json
import os
import signal
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.cli.running import start, succeed
from tests.cli.samples import colour, make, noisy, square

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and terminals")

# Stops half-way through the second output, and says so.
PAUSE_IN_WRITE = """
import sys, time
from gputv._io import png
write, calls = png.write, []
def paused(stream, *rest):
    if calls:
        stream.write(b"half a file")
        stream.flush()
        print("writing", file=sys.stderr, flush=True)
        time.sleep(600)
    calls.append(write(stream, *rest))
png.write = paused
"""
# A test runner in the background hands down SIGINT as ignored.
AS_IN_A_TERMINAL = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"


@posix
@pytest.mark.parametrize(("name", "status"), [("SIGKILL", -9), ("SIGTERM", 143)])
def test_a_killed_run_leaves_whole_files_only_and_can_be_resumed(name, status):
    make("scans")
    with start("denoise scans out --weight 9", PAUSE_IN_WRITE) as process:
        assert process.stderr.readline() == "writing\n"
        process.send_signal(getattr(signal, name))
        assert process.wait(60) == status
    assert [file for file in os.listdir("out") if not file.endswith(".partial")] == ["a.png"]
    assert name == "SIGKILL" or os.listdir("out") == ["a.png"]
    succeed("denoise scans out --weight 9 --skip-existing")
    succeed("denoise scans whole --weight 9")
    for file in os.listdir("whole"):
        assert Path("out", file).read_bytes() == Path("whole", file).read_bytes()


@posix
@pytest.mark.parametrize(
    ("name", "status", "word"), [("SIGINT", 130, "interrupted"), ("SIGTERM", 143, "terminated")]
)
def test_a_signal_ends_an_endless_solve(name, status, word):
    np.save("in.npy", noisy(square((256, 256)), "float32"))
    prelude = f"""{AS_IN_A_TERMINAL}
import functools, os, threading, gputv
def solve(*args, solve=gputv.solve, **options):
    threading.Timer(0.3, os.kill, (os.getpid(), signal.{name})).start()
    return solve(*args, **options)
gputv.solve = solve
"""
    process = start("denoise in.npy out.npy --weight 99 --tol 0 --max-iter 2000000000", prelude)
    try:
        assert process.communicate(timeout=60) == ("", f"gputv: {word}\n")
    finally:
        process.kill()
    assert (process.returncode, os.listdir()) == (status, ["in.npy"])


@posix
def test_a_full_disk_keeps_the_old_files():
    make("scans", "volume.npy", "volume.tif", "brain.nii.gz", "photo.jpg", "signal.csv")
    names = ["volume.npy", "volume.tif", "brain.nii.gz", "photo.jpg", "signal.csv", "scans/a.png"]
    os.mkdir("out")
    for name in names:
        Path("out", Path(name).name).write_text("old")
    no_room = """
import resource, sys
sys.dont_write_bytecode = True  # or Python's own cache would be cut short
resource.setrlimit(resource.RLIMIT_FSIZE, (150, 150))
"""
    process = start(f"denoise {' '.join(names)} out --weight 1 --overwrite", no_room)
    lines = process.communicate()[1].splitlines()
    assert (process.returncode, len(lines)) == (1, len(names) + 1), lines
    assert all("cannot write" in line for line in lines[:-1])
    assert [path.read_text() for path in Path("out").iterdir()] == ["old"] * len(names)


@posix
def test_a_terminal_shows_a_progress_bar():
    import pty
    import termios

    make("scans")
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    process = start("denoise scans out --weight 9 --json", stderr=terminal)
    assert len(process.communicate()[0].splitlines()) == 3
    os.set_blocking(screen, False)
    assert b"0/3" in os.read(screen, 10_000)
    os.close(screen)
    os.close(terminal)


def test_the_base_install_does_all_it_can_and_names_the_missing_extra():
    make("photo.png", "photo.jpg", "stack.tif", "volume.npy", "signal.csv", "brain.nii.gz")
    Image.fromarray(noisy(square() * 200, "uint16")).save("grey16.png")
    tifffile.imwrite("deflate.tif", noisy(square()), compression="zlib")
    tifffile.imwrite("packbits.tif", noisy(square()), compression="packbits")
    tifffile.imwrite("lzw.tif", noisy(square()), compression="lzw")
    imagecodecs.imwrite("colour16.png", colour(3).astype(np.uint16) * 251)
    absent = ["imagecodecs", "nibabel", "matplotlib", "dask", "zarr", "cupy"]
    prelude = f"""
import sys
class Absent:
    def find_spec(name, *_):
        if name in {absent}:
            raise ModuleNotFoundError(name=name)
sys.meta_path.insert(0, Absent)
"""
    lines = start("denoise . out --weight 9 --json", prelude).communicate()[0].splitlines()
    errors = {record["input"]: record.get("error") for record in map(json.loads, lines)}
    failed = sorted(name for name, error in errors.items() if error)
    assert (len(errors), failed) == (11, ["brain.nii.gz", "colour16.png", "lzw.tif"])
    assert all('pip install ".[io]"' in errors[name] for name in failed)
    assert sorted(os.listdir("out")) == sorted(errors.keys() - failed)
