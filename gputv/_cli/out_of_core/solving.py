"""From a file to a file through a scratch folder, going on from where an earlier run was killed."""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask
import dask.threaded

from gputv import _io
from gputv._backends.cpu import available_threads
from gputv._backends.cpu.buffers import recycle_in_this_thread
from gputv._base.errors import FileError, collected
from gputv._base.result import Result
from gputv._cli.out_of_core import targets
from gputv._cli.out_of_core.sources import Source
from gputv._dask import coupled
from gputv._dask.checkpoint import checkpointed, describe
from gputv._dask.chunking import default_block, is_too_small
from gputv._dask.job import prepare, run
from gputv._io import Dataset
from gputv._io.extras import require
from gputv._io.memory import check_fits
from gputv._plan.job import Job

_MOST_BLOCKS = 2**20  # a pass over so many takes Dask gigabytes, and a quarter of an hour

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Target:
    path: Path
    like: Dataset  # a stand-in for what is written
    overwrite: bool


@dataclass(frozen=True)
class Resources:
    scratch: Path
    block: Shape | None = None  # one length for each axis, or one for the smoothed axes
    scheduler: str | None = None
    restart: bool = False
    progress: bool = False


def solve_file(
    source: Source,
    target: Target,
    options: dict[str, Any],
    flags: dict[str, Any],
    resources: Resources,
    say: Callable[[str], None],
) -> tuple[Result, bool]:
    """Write the target. Return the result, without its arrays, and whether it was resumed.

    `flags` are those of the options that a checkpoint depends on, as the user spells them.
    """
    job = Job.of(options)
    cores = job.placement.threads or available_threads()
    block, given_block = _blocks(job, source, resources.block, cores)
    with (
        checkpointed(resources.scratch, resources.progress) as store,
        _io.reserve(target.path, target.like, target.overwrite) as output,
        _scheduler(resources.scheduler, cores, store.folder),
    ):
        if resources.scheduler is None:  # the threads went to the pool of tasks
            job = replace(job, placement=replace(job.placement, threads=None))
        chunked = prepare(job, source.array(block), cores)
        begun = None if resources.restart else store.begun_chunks()
        if begun not in (None, chunked.chunking.chunks):  # as by a release that joined none
            chunked = prepare(job, source.array(given_block), cores)
        # Reading the blocks themselves spares Dask the holding of chunks that it would join.
        blocks = chunked.chunking.chunks
        chunked = replace(chunked, data=source.array(blocks))
        wasteful = source.wastes([max(sizes) for sizes in blocks])
        if resources.restart:
            store.clear()
        store.check_room(chunked.stored_bytes + (source.dataset.data.nbytes if wasteful else 0))
        source.refuse_no_data(store)
        given = source.array(source.natural), source.dataset.data.dtype
        if resumed := store.adopt(describe(chunked, *given, flags, store)):
            say(f"resuming from {resources.scratch}")
        if wasteful:
            chunked = replace(chunked, data=source.array(blocks, source.unpacked(store)))
        result = run(chunked, store)
        targets.write(output, target.like, result.x, store)
    return replace(result, x=source.dataset.data, dual=None), resumed


def _blocks(job: Job, source: Source, given: Shape | None, cores: int) -> tuple[Shape, Shape]:
    """Return the shape of a block, and the one that was asked for."""
    data = source.dataset.data
    with collected():  # `prepare` will warn
        layout, _ = job.domain.arrange(data.shape, data.dtype.kind == "c")
    auto = default_block(layout, source.stored)
    if not _may_be_cut(job):
        item = tuple(auto[k] if k in layout.batch_axes else n for k, n in enumerate(data.shape))
        with suppress(FileError):  # else `prepare` names what stands in the way of cutting
            check_fits((min(cores, data.size // math.prod(item)), *item), data.dtype)
            auto = item
    given = given or auto
    if len(given) == 1 < data.ndim:
        given = tuple(given[0] if k in layout.site_axes else 1 for k in range(data.ndim))
    if len(given) != data.ndim:
        raise FileError(
            f"--chunks needs one length, or one for each axis of {source.dataset.describe()}; "
            f"got {','.join(map(str, given))}"
        )
    given = tuple(map(min, given, data.shape))
    block = auto if is_too_small(given, data.shape) else given
    if (
        count := math.prod(-(-n // b) for n, b in zip(data.shape, block, strict=True))
    ) > _MOST_BLOCKS:
        raise FileError(
            f"its {source.dataset.describe()} samples take {data.nbytes / 2**30:,.0f} GiB, in "
            f"{count:,} blocks; the limit is {_MOST_BLOCKS:,} blocks: see --chunks"
        )
    return block, given


def _may_be_cut(job: Job) -> bool:
    try:
        coupled.check(job)
    except ValueError:
        return False
    return True


@contextmanager
def _scheduler(address: str | None, cores: int, scratch: Path) -> Iterator[None]:
    if address is None:
        pool = ThreadPoolExecutor(cores, initializer=recycle_in_this_thread)
        try:
            # Given the scheduler by name, Dask would import all of `distributed`.
            with dask.config.set(scheduler=dask.threaded.get, pool=pool):
                yield
        finally:
            pool.shutdown(cancel_futures=True)  # no task outlives our hold on the scratch folder
        return
    distributed = require("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address)
    except (OSError, ValueError) as error:
        raise FileError(f"--scheduler {address} cannot be reached: {error}") from error
    with client:
        if blind := [name for name, sees in client.run(os.path.isdir, scratch).items() if not sees]:
            raise FileError(
                f"the worker {blind[0]} cannot see {scratch}: the input, the output and --scratch "
                "must lie on a file system that all workers share"
            )
        try:
            yield
        except distributed.KilledWorker as error:
            raise FileError(
                "workers keep dying on one block, most likely for lack of memory: pass smaller "
                "--chunks with --restart, or give them more and run the command again"
            ) from error
