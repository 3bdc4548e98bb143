"""A store on disk, so that memory follows the size of a block.

A field's arrays are the files FIELD/BLOCK.INDEX.npy; a state has the primal at 0 and the dual at 1.
In a lasting field, FIELD/BLOCK.done holds the number of a block's arrays, once all are written.
"""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import numpy as np

from gputv._base.arrays import to_host
from gputv._base.atomic import atomic_write
from gputv._base.errors import FileError
from gputv._dask.store import Field, Held, Pass, Store

_WRITE = os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0)


class _Keeper:
    """A temporary folder lasts for as long as something refers to its keeper."""


@dataclass(frozen=True)
class _Files(Sequence[Any]):
    """A block's arrays. Each is mapped when it is asked for, and only for as long as it is used."""

    stem: str
    length: int
    keeper: _Keeper | None

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: Any) -> Any:
        path = f"{self.stem}.{range(self.length)[index]}.npy"
        try:
            return np.load(path, mmap_mode="r")
        except (ValueError, EOFError, FileNotFoundError) as error:
            raise FileError(
                f"the scratch file {path} is missing or damaged ({error}): --restart starts afresh"
            ) from error


class Scratch(Store):
    exchange = 10.0

    def __init__(self, folder: Path, progress: bool, keeper: _Keeper | None = None) -> None:
        super().__init__(progress)
        self.folder, self.keeper = folder.absolute(), keeper

    def keep(self, name: str, work: Pass, *, lasting: bool = False) -> Field:
        (self.folder / name).mkdir(exist_ok=True)
        for block, (function, arguments) in enumerate(work.calls):
            stem = self._stem(name, block)
            if lasting and os.path.exists(f"{stem}.done"):
                work.calls[block] = _count, (stem,)
            else:
                work.calls[block] = _save, (stem, lasting, function, *arguments)
        return self._field(name, self.collect(work))

    def recover(self, name: str, blocks: int) -> Field:
        return self._field(name, [2] * blocks)  # the primal and the dual

    def check_room(self, needed: int) -> None:
        used = sum(path.stat().st_size for path in self.folder.glob("*/*.npy"))
        if needed - used > (free := shutil.disk_usage(self.folder).free):
            raise FileError(
                f"the solver's state needs {needed / 2**30:,.3g} GiB in {self.folder}, which has "
                f"{(free + used) / 2**30:,.3g} GiB free: name another place with --scratch, or in "
                "Python with Dask's temporary-directory setting"
            )

    def _stem(self, name: str, block: int) -> str:
        return str(self.folder / name / str(block))

    def _field(self, name: str, counts: list[int]) -> Field:
        files = [_Files(self._stem(name, k), count, self.keeper) for k, count in enumerate(counts)]
        return Field(files)


def _save(stem: str, lasting: bool, function: Callable[..., Held], *arguments: Any) -> int:
    """Write the arrays that the function returns, and count them.

    Lasting arrays are believed, so they reach the disk before their mark does. A state needs no
    such care: if a power cut damages it, it is still only a start, which the certificate judges.
    """
    held = function(*arguments)
    for index, array in enumerate(held):
        # Overwriting in place reuses the pages of the file, in the cache and on the disk.
        descriptor = os.open(f"{stem}.{index}.npy", _WRITE, 0o666)
        with open(descriptor, "wb") as stream:
            np.save(stream, to_host(array), allow_pickle=False)
            stream.truncate()
            if lasting:
                os.fsync(descriptor)
    if lasting:
        with atomic_write(Path(f"{stem}.done"), overwrite=True) as mark:
            mark.write(b"%d" % len(held))
    return len(held)


def _count(stem: str) -> int:
    return int(Path(f"{stem}.done").read_bytes())


def temporary_scratch(needed: int, progress: bool) -> Scratch:
    """A store that is removed once no array reads from it."""
    parent, keeper = dask.config.get("temporary-directory", None), _Keeper()
    if parent is not None:
        os.makedirs(parent, exist_ok=True)
    folder = tempfile.mkdtemp(prefix="gputv-", dir=parent)
    weakref.finalize(keeper, shutil.rmtree, folder, ignore_errors=True)
    scratch = Scratch(Path(folder), progress, keeper)
    scratch.check_room(needed)
    return scratch
