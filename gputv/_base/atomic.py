"""Writing a file so that it appears whole or not at all."""

import contextlib
import io
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from gputv._base.errors import FileError

_OPEN_FILES = "/proc/self/fd"


class _Stream(io.BufferedRandom):
    """A file that hides its descriptor: writing to that, Pillow overlooks a full disk."""

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


def already_exists(path: Path) -> FileError:
    """Return the error for an output that we were not told to replace."""
    return FileError(f"{path} exists: pass --overwrite to replace it, or --skip-existing")


@contextlib.contextmanager
def atomic_write(path: Path, overwrite: bool) -> Iterator[BinaryIO]:
    """Yield a stream whose content becomes ``path`` once the block has ended without an error.

    On Linux the file has no name while it is written, so that even SIGKILL leaves nothing behind.
    Elsewhere it is a hidden ``.partial`` file beside the target.
    """
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise FileError(f"{path} exists and is not a regular file")
    temporary = target.with_name(f".gputv-{secrets.token_hex(8)}.partial")
    try:
        nameless = _open_nameless(target.parent)
        # The opener gives the stream a name, which libraries expect of a file.
        opener = None if nameless is None else lambda *_: nameless
        with io.FileIO(temporary, "x+", opener=opener) as file, _Stream(file) as stream:
            yield stream
            stream.flush()
            os.fsync(file.fileno())
            if nameless is not None:
                # Only with a directory descriptor does os.link follow the link in /proc.
                os.link(f"{_OPEN_FILES}/{nameless}", temporary, src_dir_fd=nameless)
        give_name(temporary, target, overwrite)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def give_name(temporary: Path, target: Path, overwrite: bool) -> None:
    """Publish a finished file. One that it replaces hands on its permissions."""
    if overwrite:
        with contextlib.suppress(OSError):
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        os.replace(temporary, target)
    elif not _name_if_free(temporary, target):
        raise already_exists(target)


def _open_nameless(folder: Path) -> int | None:
    if hasattr(os, "O_TMPFILE") and os.path.isdir(_OPEN_FILES):
        with contextlib.suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666)
    return None


def _name_if_free(temporary: Path, target: Path) -> bool:
    """Publish the file, unless another job has taken the name since we looked."""
    try:
        os.link(temporary, target)
    except OSError:  # taken, or a file system without hard links
        if target.exists():
            return False
        os.replace(temporary, target)
    return True
