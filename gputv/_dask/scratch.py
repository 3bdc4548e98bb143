"""A store on disk, so that memory follows the size of a block.

A field's arrays are the files FIELD/BLOCK.INDEX.npy; a state has the primal at 0 and the dual at 1.
In a lasting field, FIELD/BLOCK.done holds the number of a block's arrays and their checksums, once
all are written.
"""

import functools
import io
import math
import mmap
import os
import shutil
import tempfile
import weakref
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError
from typing import Any

import dask
import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from gputv._base.arrays import to_host
from gputv._base.atomic import atomic_write
from gputv._base.errors import FileError, warn
from gputv._dask.store import Field, Held, Pass, Store

_WRITE = os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0)
_HEADER_START = 10  # of an NPY file's one line of text
_PAGE = 4096  # bytes that are summed as one, and that a disk loses or misplaces as one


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
            with open(path, "rb") as stream:
                pages = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
            start = pages.find(b"\n", _HEADER_START) + 1
            shape, is_fortran, dtype = _layout(pages[:start])
            values = np.frombuffer(pages, dtype, math.prod(shape), start)
            return values.reshape(shape, order="F" if is_fortran else "C")
        except (ValueError, FileNotFoundError, SyntaxError, TokenError) as error:
            raise FileError(
                f"the scratch file {path} is missing or damaged ({error}): --restart starts afresh"
            ) from error


@functools.lru_cache
def _layout(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """A task opens up to a hundred files, with the same few headers that are slow to parse."""
    stream = io.BytesIO(header)
    npy_format.read_magic(stream)
    return npy_format.read_array_header_1_0(stream)


class Scratch(Store):
    exchange = 10.0

    def __init__(self, folder: Path, progress: bool, keeper: _Keeper | None = None) -> None:
        super().__init__(progress)
        self.folder, self.keeper = folder.absolute(), keeper
        self.checksums: dict[str, list[list[int]]] = {}  # of the fields that this run has kept

    def keep(self, name: str, work: Pass, *, lasting: bool = False) -> Field:
        with naming(self.folder / name):
            (self.folder / name).mkdir(exist_ok=True)
        found = self._lasting(name, len(work.calls)) if lasting else {}
        for block, (function, arguments) in enumerate(work.calls):
            if block in found:
                work.calls[block] = list, (found[block],)
            else:
                work.calls[block] = _save, (self._stem(name, block), lasting, function, *arguments)
        self.checksums[name] = self.collect(work)
        return self._field(name, [len(sums) for sums in self.checksums[name]])

    def _lasting(self, name: str, blocks: int) -> dict[int, list[int]]:
        """The checksums of the blocks that are still as an earlier run left them."""
        marked, found = {}, {}
        for block in range(blocks):
            with suppress(OSError, ValueError):
                count, *sums = map(
                    int, Path(f"{self._stem(name, block)}.done").read_bytes().split()
                )
                if sums:
                    marked[block] = sums
                elif name == "solved":  # by a release without checksums; all else is soon redone
                    found[block] = [0] * count
        if damaged := self.damaged(name, marked):
            warn(f"{len(damaged)} blocks in {self.folder / name} are damaged, and are made again")
        return found | {block: sums for block, sums in marked.items() if block not in damaged}

    def damaged(self, name: str, checksums: dict[int, list[int]]) -> set[int]:
        """The blocks of a field that no longer have these checksums."""
        work = Pass("verifying")
        for block, sums in checksums.items():
            work.add(_is_intact, _Files(self._stem(name, block), len(sums), None), sums)
        verdicts = self.collect(work) if checksums else []
        return {block for block, intact in zip(checksums, verdicts, strict=True) if not intact}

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


def _save(stem: str, lasting: bool, function: Callable[..., Held], *arguments: Any) -> list[int]:
    """Write the arrays that the function returns, and return their checksums.

    Lasting arrays reach the disk before their mark does. A state needs no such care: if a power cut
    damages it, it is still a start.
    """
    sums = []
    for index, held in enumerate(function(*arguments)):
        array, path = np.ascontiguousarray(to_host(held)), f"{stem}.{index}.npy"
        # Overwriting in place reuses the pages of the file, in the cache and on the disk.
        with naming(path), open(os.open(path, _WRITE, 0o666), "wb") as stream:
            npy_format.write_array_header_1_0(stream, npy_format.header_data_from_array_1_0(array))
            stream.write(array.reshape(-1).view(np.uint8).data)
            stream.truncate()
            if lasting:
                os.fsync(stream.fileno())
        sums.append(_checksum(array))
    if lasting:
        with naming(f"{stem}.done"), atomic_write(Path(f"{stem}.done"), overwrite=True) as mark:
            mark.write(" ".join(map(str, [len(sums), *sums])).encode())
    return sums


def _checksum(array: NDArray[Any]) -> int:
    """A CRC of the pages' sums, which costs a fifth of one over all the bytes."""
    content = array.reshape(-1).view(np.uint8)
    pages, rest = np.split(content, [len(content) // _PAGE * _PAGE])
    sums = pages.view(np.uint64).reshape(-1, _PAGE // 8).sum(axis=1)
    return zlib.crc32(f"{array.shape}{array.dtype.str}".encode() + sums.tobytes() + rest.tobytes())


def _is_intact(files: _Files, sums: list[int]) -> bool:
    try:
        return [_checksum(files[index]) for index in range(len(files))] == sums
    except FileError:
        return False


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Say which scratch file could not be written, and why."""
    try:
        yield
    except OSError as error:
        raise FileError(
            f"cannot write the scratch file {path}: {error.strerror or error}. Make room there, "
            "or name another place with --scratch"
        ) from error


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
