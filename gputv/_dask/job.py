"""A job on a Dask array, from the checks to the Result."""

# Most of Dask has no annotations.
# mypy: allow-untyped-calls

import math
from contextlib import closing
from dataclasses import replace
from typing import Any

import array_api_compat
import dask.array as da
import numpy as np

from gputv._backends import devices
from gputv._backends.cpu import available_threads
from gputv._backends.transfer import accept
from gputv._base.cluster import check_sendable, client
from gputv._base.memory import host_memory
from gputv._base.result import Result
from gputv._dask import coupled, separate
from gputv._dask.chunked import Chunked
from gputv._dask.chunking import Chunking, grown, thickened, whole_channels
from gputv._dask.rechunking import rechunked
from gputv._dask.scratch import temporary_scratch
from gputv._dask.store import Store
from gputv._plan.job import Job
from gputv._plan.weight_map import full_shape, is_map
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
    init = job.control.init
    for name, array in ("data", data), ("fidelity", job.model.fidelity), ("init", init and init.x):
        check_sendable(name, array)
    chunked = prepare(job, data, available_threads(), fewest=max(8, 2 * _tasks_at_once()))
    with closing(Store(job.control.progress) if client() else local_store(chunked)) as store:
        result = run(chunked, store)
    return replace(result, x=rechunked(result.x, data.chunks))


def prepare(job: Job, data: da.Array, cores: int, fewest: float = math.inf) -> Chunked:
    """Check all that needs no values, and choose the blocks.

    Small blocks are joined as long as `fewest` remain, so by default none are.
    """
    meta = da.utils.meta_from_array(data)
    if not isinstance(meta, np.ndarray) and not array_api_compat.is_cupy_array(meta):
        raise TypeError(f"data must have NumPy or CuPy chunks; got {type(meta).__name__} chunks")
    meta = accept(meta).array
    layout, regularizer = job.domain.arrange(data.shape, meta.dtype.kind == "c")
    if job.placement.device is not None and client() is None:
        devices.requested(job.placement.device)
    for name in ("weight", "sigma"):
        if (given := getattr(job.smoothing, name)) is None:
            continue
        if name == "weight" and is_map(given, layout):
            check_sendable(name, given)
            full_shape(tuple(given.shape), layout, regularizer)
        else:
            layout.per_item(name, given)

    chunks = whole_channels(layout, data.chunks)
    together = job.control.callback is not None or any(len(chunks[a]) > 1 for a in layout.site_axes)
    if together:
        coupled.check(job)
        chunks = grown(layout, thickened(layout, chunks), fewest)
    chunking = Chunking(layout, chunks, regularizer.periodic)
    placement = replace(job.placement, is_chunk=True, falls_back=True)
    if client() is None:
        placement = replace(placement, current_gpu=devices.current())
    if placement.threads is None:
        # The scheduler runs a task on each core, unless there are too few of them.
        threads = 1 if client() is not None else max(cores // len(chunking.blocks), 1)
        placement = replace(placement, threads=threads)
    job = replace(job, placement=placement)
    return Chunked(job, rechunked(data, chunks), meta, chunking, regularizer, together)


def run(chunked: Chunked, store: Store) -> Result:
    return (coupled.solve if chunked.together else separate.solve)(chunked, store)


def _tasks_at_once() -> int:
    active = client()
    return available_threads() if active is None else int(sum(active.nthreads().values()))


def local_store(chunked: Chunked) -> Store:
    """Unlike a cluster, a local scheduler does not spill to disk, so large jobs go there."""
    progress = chunked.job.control.progress
    if isinstance(chunked.meta, np.ndarray) and chunked.stored_bytes > host_memory() / 2:
        return temporary_scratch(chunked.stored_bytes, progress)
    return Store(progress)
