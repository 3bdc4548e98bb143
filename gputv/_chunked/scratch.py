"""A store on disk, so that memory follows the size of a block, and a killed job can go on.

    checkpoint.json         the format's version, gputv's, what the job is, and the journal
    FIELD/BLOCK.INDEX.npy   the arrays of a field

A round reads one state and overwrites the one before it; the checkpoint is replaced only after
that. A job that is killed at any moment thus leaves the state that its checkpoint names.

Another release of gputv may take other steps, so it cannot follow the journal. It inherits the last
state as its start, and keeps the fields that depend on the input and the options alone.
"""

import json
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import dask
import locket
import numpy as np

import gputv
from gputv._arrays import to_host
from gputv._chunked.store import Field, Held, Journal, Pass, Store, state_name
from gputv._chunked.tiling import Tiling
from gputv._files import FileError
from gputv._files.atomic import atomic_write

FORMAT, VERSION = "gputv checkpoint", 1
_CHECKPOINT, _LOCK, _INHERITED = "checkpoint.json", "gputv.lock", "inherited"


@dataclass(frozen=True)
class _Files(Sequence[Any]):
    """A block's arrays. Each is mapped when it is asked for, and only for as long as it is used."""

    stem: str
    length: int
    keeper: object = None  # a temporary folder lasts for as long as this is referred to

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

    def __init__(self, folder: Path, progress: bool, keeper: object = None) -> None:
        super().__init__(progress)
        self.folder, self.keeper = folder.absolute(), keeper

    def keep(self, name: str, work: Pass, *, lasting: bool = False) -> Field:
        (self.folder / name).mkdir(exist_ok=True)
        work.calls = [
            (_count, (stem,))
            if lasting and os.path.exists(f"{stem}.done")
            else (_save, (stem, lasting, function, *arguments))
            for block, (function, arguments) in enumerate(work.calls)
            for stem in [self._stem(name, block)]
        ]
        return self._field(name, self.collect(work))

    def recover(self, name: str, blocks: int) -> Field:
        return self._field(name, [2] * blocks)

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
    """A state that a power cut has damaged is still only a start, which the certificate judges.

    Lasting arrays are believed, so they reach the disk before their mark does.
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


_WRITE = os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0)


def _count(stem: str) -> int:
    return int(Path(f"{stem}.done").read_bytes())


class _Keeper:
    pass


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


class Checkpointed(Scratch):
    """A store that belongs to one job, and that the same job can take up again."""

    job: dict[str, Any] | None = None

    def adopt(self, job: dict[str, Any]) -> bool:
        """Take up the folder for the job so described; return whether it had been begun."""
        job = json.loads(json.dumps(job))
        if begun := (self.folder / _CHECKPOINT).exists():
            found, self.journal, release = self._read()
            if keys := [key for key in job | found if job.get(key) != found.get(key)]:
                raise self._refusal(f"was made from other input or options ({', '.join(keys)})")
            if release != gputv.__version__:
                self._inherit()
        else:
            self.clear()
        self.job = job
        self.commit()
        return begun

    def _inherit(self) -> None:
        last, heir = self.folder / state_name(self.journal.rounds), self.folder / _INHERITED
        if self.journal.rounds and last.exists():
            shutil.rmtree(heir, ignore_errors=True)
            last.rename(heir)
        for path in self.folder.iterdir():
            if path.is_dir() and path.name not in (_INHERITED, "data", "solved"):
                shutil.rmtree(path)
        self.journal = Journal()

    def inherited(self, tiling: Tiling) -> Field | None:
        if not (self.folder / _INHERITED).exists():
            return None
        state = self.recover(_INHERITED, len(tiling.blocks))
        # A job that was still on its coarse grids has left nothing of this size.
        sites = ((k, tiling.layout_of(k).sites) for k in tiling.blocks)
        return state if all(state.values[k][0].shape[2:] == own for k, own in sites) else None

    def _read(self) -> tuple[dict[str, Any], Journal, str]:
        try:
            stored = json.loads((self.folder / _CHECKPOINT).read_bytes())
            if (stored["format"], stored["version"]) == (FORMAT, VERSION):
                journal = Journal(**stored["journal"])
                if isinstance(journal.rounds, int) and isinstance(journal.measured, list):
                    return dict(stored["job"]), journal, stored["release"]
                raise ValueError("its journal counts no rounds")
        except (ValueError, TypeError, KeyError) as error:
            raise self._refusal(f"is damaged ({error})") from error
        raise self._refusal(
            f"has format version {stored['version']!r}, and this gputv reads version {VERSION}"
        )

    def _refusal(self, reason: str) -> FileError:
        return FileError(f"the checkpoint in {self.folder} {reason}: --restart discards it")

    def commit(self) -> None:
        content: dict[str, Any] = {
            "format": FORMAT,
            "version": VERSION,
            "release": gputv.__version__,
        }
        content |= {"job": self.job, "journal": asdict(self.journal)}
        with atomic_write(self.folder / _CHECKPOINT, overwrite=True) as stream:
            stream.write(json.dumps(content).encode())

    def is_worth_keeping(self, failure: BaseException) -> bool:
        """An error before any solving, such as NaN in the data, should leave nothing behind."""
        if not (self.folder / _CHECKPOINT).exists():
            return False
        solved = self.journal.rounds > 0 or any(self.folder.glob("solved/*.done"))
        solved = solved or (self.folder / _INHERITED).exists()
        return solved or self.job is None or not isinstance(failure, Exception)

    def clear(self) -> None:
        """The checkpoint goes first, so that what is left of the fields is never believed."""
        (self.folder / _CHECKPOINT).unlink(missing_ok=True)
        for path in self.folder.iterdir():
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            elif path.name != _LOCK:
                path.unlink()


@contextmanager
def checkpointed(folder: Path, progress: bool) -> Iterator[Checkpointed]:
    """Hold a job's scratch folder. It stays only if the job fails with some of its work done."""
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / _LOCK).exists():
        if any(folder.iterdir()):
            raise FileError(f"{folder} is not gputv's scratch folder: choose another --scratch")
        (folder / _LOCK).touch()
    lock = locket.lock_file(str(folder / _LOCK), timeout=0)
    try:
        lock.acquire()
    except locket.LockError:
        raise FileError(f"another job is running in the scratch folder {folder}") from None
    store, keep = Checkpointed(folder, progress), False
    try:
        yield store
    except BaseException as failure:
        keep = store.is_worth_keeping(failure)
        raise
    finally:
        store.close()
        if not keep:
            with suppress(OSError):  # a cluster's tasks may still be writing
                store.clear()
        lock.release()
        if not keep and os.listdir(folder) == [_LOCK]:
            shutil.rmtree(folder, ignore_errors=True)
