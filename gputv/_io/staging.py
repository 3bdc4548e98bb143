"""A file or a folder that is built under a hidden name, by writers that need a path."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gputv._base.atomic import already_exists


@contextmanager
def hidden_beside(path: Path, ending: str) -> Iterator[Path]:
    """Yield a free name, and remove what has it in the end. A killed run's leftover goes too."""
    real = Path(os.path.realpath(path))
    hidden = real.with_name(f".{real.name}.{ending}")
    _remove(hidden)
    try:
        yield hidden
    finally:
        _remove(hidden)


def publish(staged: Path, path: Path, overwrite: bool) -> None:
    """Flush what was staged to the disk, and give it its name."""
    for file in filter(Path.is_file, [staged, *staged.rglob("*")]):
        with file.open("r+b") as stream:
            os.fsync(stream.fileno())
    real = Path(os.path.realpath(path))
    if real.exists() and not overwrite:
        raise already_exists(path)
    replaced = real.with_name(f".{real.name}.replaced")
    if real.is_dir():
        _remove(replaced)
        real.rename(replaced)
    os.replace(staged, real)
    _remove(replaced)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
