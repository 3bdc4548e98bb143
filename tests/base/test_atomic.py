import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import gputv
from gputv._base import atomic
from gputv._base.atomic import atomic_write
from gputv._base.errors import FileError

OUT = Path("out.bin")


@pytest.fixture(params=["nameless", "named", "no hard links"])
def _on_each_file_system(request, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    if request.param != "nameless":
        monkeypatch.setattr(atomic, "_open_nameless", lambda folder: None)
    if request.param == "no hard links":
        monkeypatch.setattr(os, "link", refuse)


def write(overwrite, meanwhile=lambda: None):
    with atomic_write(OUT, overwrite) as stream:
        stream.write(b"new")
        stream.flush()
        meanwhile()


@pytest.mark.usefixtures("_on_each_file_system")
class TestPublishing:
    def test_the_file_appears_only_at_the_end_with_the_usual_mode(self):
        write(False, lambda: OUT.exists() and pytest.fail("visible too early"))
        assert (os.listdir(), OUT.read_bytes()) == ([OUT.name], b"new")
        Path("usual").touch()
        assert OUT.stat().st_mode == Path("usual").stat().st_mode

    @pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
    def test_a_failure_leaves_the_old_file(self, error):
        def fail():
            raise error

        OUT.write_bytes(b"old")
        with pytest.raises(error):
            write(True, fail)
        assert (os.listdir(), OUT.read_bytes()) == ([OUT.name], b"old")

    def test_a_file_that_appears_meanwhile_is_not_replaced(self):
        with pytest.raises(FileError, match="--overwrite"):
            write(False, lambda: OUT.write_bytes(b"other"))
        assert (os.listdir(), OUT.read_bytes()) == ([OUT.name], b"other")

    def test_overwriting_keeps_a_link_and_the_mode(self):
        Path("real").touch(0o600)
        OUT.symlink_to("real")
        write(True)
        assert OUT.is_symlink()
        assert (Path("real").read_bytes(), OUT.stat().st_mode & 0o777) == (b"new", 0o600)


def test_sigkill_in_the_middle_leaves_nothing():
    descriptor = atomic._open_nameless(Path.cwd())
    if descriptor is None:
        pytest.skip("this file system has no nameless files")
    os.close(descriptor)
    script = """if True:
        import os, pathlib, signal
        from gputv._base.atomic import atomic_write
        with atomic_write(pathlib.Path("out.bin"), False) as stream:
            stream.write(bytes(100_000))
            os.kill(os.getpid(), signal.SIGKILL)
    """
    environment = os.environ | {"PYTHONPATH": str(Path(gputv.__file__).parents[1])}
    run = subprocess.run([sys.executable, "-c", script], env=environment)
    assert (run.returncode, os.listdir()) == (-signal.SIGKILL, [])
