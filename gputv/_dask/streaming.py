"""A NumPy array that is too large for the GPU goes through it block by block."""

# Most of Dask has no annotations.
# mypy: allow-untyped-calls

import math
from contextlib import closing
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from gputv._backends.device_memory import MOST_TASKS, free_bytes
from gputv._backends.transfer import Accepted, unchanged
from gputv._base.arrays import is_complex
from gputv._base.errors import collected
from gputv._base.result import Result
from gputv._dask import coupled
from gputv._dask.chunking import THINNEST, Chunking
from gputv._dask.job import local_store, prepare, run
from gputv._dask.store import Pass
from gputv._plan.job import Job
from gputv._plan.layout import Layout
from gputv._plan.plan import bytes_needed

# A task gets this part of the free memory, so that two fit at once, even if they go on in float64.
_SHARE = 1 / (2 * MOST_TASKS)
# Not on the user's cluster, which would first have to be sent the array. One more thread than the
# GPU admits prepares the next block meanwhile.
_SCHEDULING = {"scheduler": "threads", "num_workers": MOST_TASKS + 1}


class CannotStream(Exception):
    """The message says why."""


def stream(job: Job, data: Accepted, index: int) -> Result:
    """The result of solving on GPU `index`, in the caller's type of array."""
    array, callback = data.array, job.control.callback
    with collected():  # the first attempt has warned, and named axes will not do so again
        layout, regularizer = job.domain.arrange(array.shape, is_complex(array))
    axes = [axis for axis in range(array.ndim) if axis != layout.channel_axis]
    job = replace(
        job,
        domain=replace(job.domain, axes=axes) if job.domain.axes is None else job.domain,
        placement=replace(job.placement, device=f"cuda:{index}"),
        control=replace(job.control, callback=callback and (lambda r: callback(_fetched(r, data)))),
    )
    per_element = bytes_needed(layout, regularizer, array, 2, 2) / array.size
    window = int(_SHARE * free_bytes(index) / per_element)
    chunks = da.core.normalize_chunks(_block(layout, window, _obstacle(job, data)), array.shape)

    # Unlike `from_array`, this does not copy the array.
    chunking, views = Chunking(layout, chunks), Pass("viewing")
    source = array if data.masked is None else np.ma.array(array, mask=data.masked)
    for block in chunking.blocks:
        views.add(unchanged, source[chunking.region(block)])
    chunked = prepare(job, views.array(chunks, np.empty((0,) * array.ndim, array.dtype)), cores=1)
    with closing(local_store(chunked)) as store:
        store.scheduling, store.largest_window = _SCHEDULING, window
        return _fetched(run(chunked, store), data, whole=not job.control.answer_only)


def _obstacle(job: Job, data: Accepted) -> str | None:
    """Why the smoothed axes cannot be cut."""
    try:
        coupled.check(job)
    except ValueError as error:
        reason = str(error).partition(". ")[0]
    else:
        if data.masked is None:
            return None
        reason = "masked elements cannot be used on chunks that cut the smoothed axes"
    if job.control.callback is not None:  # it makes even whole items share their iterations
        raise CannotStream(reason)
    return reason


def _block(layout: Layout, window: int, obstacle: str | None) -> list[int]:
    """The shape of a block: whole items if they fit, or else about a cube of half a `window`."""
    block = [1 if axis in layout.batch_axes else size for axis, size in enumerate(layout.shape)]
    # Whole items cross the bus only once, which is worth running them one at a time.
    whole = obstacle is not None or math.prod(block) <= MOST_TASKS * window
    if whole and math.prod(layout.item_shape) > 1:
        for axis in reversed(layout.batch_axes):
            block[axis] = min(max(window // math.prod(block), 1), layout.shape[axis])
        return block
    if obstacle is not None:
        raise CannotStream(obstacle)
    counts = dict.fromkeys(layout.site_axes, 1)
    while math.prod(block) > window // 2:
        if not (thick := [a for a, n in counts.items() if layout.shape[a] // (n + 1) >= THINNEST]):
            break
        axis = max(thick, key=block.__getitem__)
        counts[axis] += 1
        block[axis] = math.ceil(layout.shape[axis] / counts[axis])
    return block


def _fetched(result: Result, data: Accepted, whole: bool = True) -> Result:
    def fetch(lazy: da.Array) -> Any:
        array: NDArray[Any] = np.empty(lazy.shape, lazy.dtype)
        da.store(lazy, array, lock=False, **_SCHEDULING)  # type: ignore[arg-type]
        return data.restore(array)

    return replace(result, x=fetch(result.x), dual=fetch(result.dual) if whole else None)
