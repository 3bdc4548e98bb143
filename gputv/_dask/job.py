"""A job on a Dask array, from the checks to the Result."""

# Most of Dask has no annotations.
# mypy: allow-untyped-calls

import math
import sys
from contextlib import closing
from dataclasses import replace
from typing import Any

import array_api_compat
import dask.array as da
import numpy as np
from dask.base import get_scheduler

from gputv._backends import devices
from gputv._backends.cpu import available_threads
from gputv._backends.transfer import accept
from gputv._base.memory import host_memory
from gputv._base.result import Result
from gputv._dask import coupled, separate
from gputv._dask.chunked import Chunked
from gputv._dask.chunking import Chunking, grown, thickened, whole_channels
from gputv._dask.scratch import temporary_scratch
from gputv._dask.store import Store
from gputv._plan.job import Job
from gputv._weights import solve_job


def solve_chunked(job: Job, data: da.Array, out: Any = None) -> Result:
    """Solve now, and return lazy views of the answer in the chunks of `data`."""
    if out is not None:
        raise ValueError("out is not supported with a Dask array: call .store(out) on the result")
    if any(math.isnan(size) for size in data.shape):
        raise ValueError(
            f"data has chunks of unknown size, shape {data.shape}: call compute_chunk_sizes() first"
        )
    if data.size == 0:
        result = solve_job(job, data.compute())
        return replace(result, x=da.from_array(result.x), dual=da.from_array(result.dual))
    chunked = prepare(job, data, available_threads(), fewest=max(8, 2 * _tasks_at_once()))
    with closing(_store_for(chunked)) as store:
        result = run(chunked, store)
    return replace(result, x=result.x.rechunk(data.chunks))


def prepare(job: Job, data: da.Array, cores: int, fewest: float = math.inf) -> Chunked:
    """Check all that needs no values, and choose the blocks.

    Small blocks are joined as long as `fewest` remain, so by default none are.
    """
    meta = da.utils.meta_from_array(data)
    if not isinstance(meta, np.ndarray) and not array_api_compat.is_cupy_array(meta):
        raise TypeError(f"data must have NumPy or CuPy chunks; got {type(meta).__name__} chunks")
    meta = accept(meta).array
    layout, regularizer = job.domain.arrange(data.shape, meta.dtype.kind == "c")
    if job.placement.device is not None and _client() is None:
        devices.requested(job.placement.device)
    for name in ("weight", "sigma"):
        if (given := getattr(job.smoothing, name)) is not None:
            layout.per_item(name, given)

    chunks = whole_channels(layout, data.chunks)
    together = job.control.callback is not None or any(len(chunks[a]) > 1 for a in layout.site_axes)
    if together:
        coupled.check(job)
        chunks = grown(layout, thickened(layout, chunks), fewest)
    chunking = Chunking(layout, chunks, regularizer.periodic)
    if job.placement.threads is None:
        # The scheduler runs a task on each core, unless there are too few of them.
        threads = 1 if _client() is not None else max(cores // len(chunking.blocks), 1)
        job = replace(job, placement=replace(job.placement, threads=threads))
    return Chunked(job, data.rechunk(chunks), meta, chunking, regularizer, together)


def run(chunked: Chunked, store: Store) -> Result:
    return (coupled.solve if chunked.together else separate.solve)(chunked, store)


def _client() -> Any:
    """The active scheduler, if it is a client of `distributed`."""
    if "distributed" not in sys.modules:
        return None
    from distributed import Client

    owner = getattr(get_scheduler(), "__self__", None)
    return owner if isinstance(owner, Client) else None


def _tasks_at_once() -> int:
    client = _client()
    return available_threads() if client is None else int(sum(client.nthreads().values()))


def _store_for(chunked: Chunked) -> Store:
    """A cluster spills to disk by itself. A local scheduler does not, so large jobs go there."""
    progress = chunked.job.control.progress
    local = isinstance(chunked.meta, np.ndarray) and _client() is None
    if local and chunked.stored_bytes > host_memory() / 2:
        return temporary_scratch(chunked.stored_bytes, progress)
    return Store(progress)
