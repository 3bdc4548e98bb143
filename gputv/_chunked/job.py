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
from gputv._chunked import coupled, separate
from gputv._chunked.plan import Chunked
from gputv._chunked.scratch import temporary_scratch
from gputv._chunked.store import Store
from gputv._chunked.tiling import Tiling, thickened, whole_channels
from gputv._job import Job
from gputv._memory import host_memory
from gputv._models.variations.grid import GridVariation
from gputv._result import Result
from gputv._solvers.methods import check_method


def solve_chunked(job: Job, data: da.Array, out: Any = None) -> Result:
    """Solve now, and return lazy views of the answer in the chunks of `data`."""
    if out is not None:
        raise ValueError("out is not supported with a Dask array: call .store(out) on the result")
    if any(math.isnan(size) for size in data.shape):
        raise ValueError(
            f"data has chunks of unknown size, shape {data.shape}: call compute_chunk_sizes() first"
        )
    if data.size == 0:
        result = job.solve(data.compute())
        return replace(result, x=da.from_array(result.x), dual=da.from_array(result.dual))
    chunked = prepare(job, data, available_threads())
    with closing(_store_for(chunked)) as store:
        result = run(chunked, store)
    return replace(result, x=result.x.rechunk(data.chunks))


def prepare(job: Job, data: da.Array, cores: int) -> Chunked:
    """Check everything that needs no values, and choose the blocks."""
    check_method(job.control)
    meta = da.utils.meta_from_array(data)
    if not isinstance(meta, np.ndarray) and not array_api_compat.is_cupy_array(meta):
        raise TypeError(f"data must have NumPy or CuPy chunks; got {type(meta).__name__} chunks")
    meta, _ = accept(meta)
    layout, variation = job.domain.arrange(data.shape, meta.dtype.kind == "c")
    assert isinstance(variation, GridVariation)
    if job.placement.device is not None and not on_cluster():
        devices.requested(job.placement.device)
    for name in ("weight", "sigma"):
        if (given := getattr(job.smoothing, name)) is not None:
            layout.per_item(name, given)

    chunks = whole_channels(layout, data.chunks)
    together = job.control.callback is not None or any(len(chunks[a]) > 1 for a in layout.site_axes)
    if together:
        coupled.check(job)
        chunks = thickened(layout, chunks)
    tiling = Tiling(layout, chunks, variation.periodic)
    if job.placement.threads is None:
        # The scheduler runs a task on each core, unless there are too few of them.
        threads = 1 if on_cluster() else max(cores // len(tiling.blocks), 1)
        job = replace(job, placement=replace(job.placement, threads=threads))
    return Chunked(job, data.rechunk(chunks), meta, tiling, variation, together)


def run(chunked: Chunked, store: Store) -> Result:
    return (coupled.solve if chunked.together else separate.solve)(chunked, store)


def on_cluster() -> bool:
    """Whether the active scheduler is a client of `distributed`."""
    if "distributed" not in sys.modules:
        return False
    from distributed import Client

    return isinstance(getattr(get_scheduler(), "__self__", None), Client)


def _store_for(chunked: Chunked) -> Store:
    """A cluster spills to disk by itself. A local scheduler does not, so large jobs go there."""
    progress = chunked.job.control.progress
    local = isinstance(chunked.meta, np.ndarray) and not on_cluster()
    if local and chunked.stored_bytes > host_memory() / 2:
        return temporary_scratch(chunked.stored_bytes, progress)
    return Store(progress)
