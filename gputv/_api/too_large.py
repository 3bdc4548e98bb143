"""What becomes of a solve that the GPU has no room for."""

from dataclasses import replace
from typing import Any

import numpy as np

from gputv._backends import devices
from gputv._backends.transfer import accept
from gputv._base.errors import warn
from gputv._base.memory import DeviceMemoryError
from gputv._base.result import Result
from gputv._plan.job import Job, write_out
from gputv._weights import solve_job


def solve_too_large(job: Job, data: Any, out: Any, error: DeviceMemoryError) -> Result:
    """Stream host data through the GPU. If that cannot be, take the CPU unless a GPU was named."""
    accepted, name = accept(data), devices.requested(job.placement.device)
    if not isinstance(accepted.array, np.ndarray):
        raise error
    obstacle = "that needs Dask, which the extra `dask` installs"
    if _has_dask():
        from gputv._dask.streaming import CannotStream, stream

        try:
            result = stream(job, accepted, error.index)
        except CannotStream as reason:
            obstacle = str(reason)
        except DeviceMemoryError as reason:
            obstacle = reason.shortage
        else:
            return result if out is None else replace(result, x=write_out(out, result.x))
    why = f"{error.shortage}. It cannot go through the GPU in blocks: {obstacle}"
    if name is not None:
        raise MemoryError(f"{why}. Use device='cpu'.") from error.__cause__
    warn(f"The GPU ran out of memory: {why}. The solve runs on the CPU.", RuntimeWarning)
    return solve_job(replace(job, placement=replace(job.placement, device="cpu")), data, out)


def _has_dask() -> bool:
    """Another package may have installed a Dask that is too old for us."""
    try:
        import dask.task_spec  # noqa: F401
    except ImportError:
        return False
    return True
