"""Outputs that are built under a hidden name, by writers that need a path.

    .NAME.TOKEN.partial/    one job's own folder, beside the output NAME
        lock                locked for as long as that job lives
        new/                what will take its place beside the folder
        old                 the folder that it replaces, on its way out

No two jobs share a folder, so an output is one job's even where locks do not work.
"""

import glob
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from gputv._base.atomic import already_exists, give_name
from gputv._base.errors import FileError

_TOKEN_BYTES = 4


@dataclass(frozen=True)
class Staging:
    folder: Path

    @property
    def new(self) -> Path:
        return self.folder / "new"

    def publish(self, overwrite: bool) -> None:
        """Flush all that is in `new` to the disk, and move it beside the hidden folder."""
        for file in filter(Path.is_file, self.new.rglob("*")):
            with file.open("r+b") as stream:
                os.fsync(stream.fileno())
        if not (self.folder / "lock").exists():  # a writer may have made the folders anew
            raise FileError(f"the unfinished output in {self.folder} was removed by another job")
        moves = {staged: self.folder.parent / staged.name for staged in self.new.iterdir()}
        for path in moves.values():
            if path.exists() and not overwrite:
                raise already_exists(path)
        for staged, path in moves.items():
            if staged.is_dir():
                self._replace_folder(staged, path, overwrite)
            else:
                give_name(staged, path, overwrite)

    def _replace_folder(self, staged: Path, path: Path, overwrite: bool) -> None:
        old = self.folder / "old"
        try:
            if overwrite and path.is_dir():
                path.rename(old)
            staged.rename(path)
        finally:
            _restore(old, path)


@contextmanager
def staging(path: Path) -> Iterator[Staging]:
    """Yield a stage beside `path`, or raise if another job has one. A killed job's is removed."""
    stage = Staging(path.with_name(f".{path.name}.{secrets.token_hex(_TOKEN_BYTES)}.partial"))
    stage.new.mkdir(parents=True)
    try:
        with (stage.folder / "lock").open("xb") as lock:
            with suppress(OSError):
                _lock(lock)
            pattern = f".{glob.escape(path.name)}.{'[0-9a-f]' * 2 * _TOKEN_BYTES}.partial"
            for other in set(path.parent.glob(pattern)) - {stage.folder}:
                _remove_if_abandoned(other, path)
            yield stage
    finally:
        shutil.rmtree(stage.folder, ignore_errors=True)


def _remove_if_abandoned(folder: Path, path: Path) -> None:
    try:
        with (folder / "lock").open("r+b") as lock:
            _lock(lock)
        (folder / "lock").unlink()  # first, so that a job whose lock we cannot see notices
        _restore(folder / "old", path)
    except BlockingIOError:
        raise FileError(f"another job is writing {path}") from None
    except OSError:  # another user's, or a file system without locks: it may be in use
        return
    shutil.rmtree(folder, ignore_errors=True)


def _restore(old: Path, path: Path) -> None:
    """Put back a folder that made way for one that never came."""
    if old.exists() and not path.exists():
        old.rename(path)


def _lock(stream: BinaryIO) -> None:
    """Raise BlockingIOError if the file is locked. The lock ends when the file is closed."""
    if sys.platform == "win32":
        import msvcrt

        try:
            msvcrt.locking(stream.fileno(), msvcrt.LK_NBLCK, 1)
        except PermissionError as error:
            raise BlockingIOError from error
    else:
        import fcntl

        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
