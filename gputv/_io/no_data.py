"""Samples marked "no data". In another dtype they stay marked, and no others become so."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gputv._base.errors import warn
from gputv._io.samples import cast_and_report, holds, limits

Marks = tuple[tuple[float, float], ...]  # the least and the greatest value of each range, or NaNs


def find_void(values: NDArray[Any], marks: Marks) -> NDArray[np.bool_] | None:
    """Return where the values lie in one of the ranges, or None if nowhere."""
    void = np.zeros(values.shape if marks else (), bool)
    with np.errstate(over="ignore"):  # a mark beyond the range of the samples
        for low, high in marks:
            void |= np.isnan(values) if math.isnan(low) else (values >= low) & (values <= high)
    return void if void.any() else None


def cast_with_mark(
    values: NDArray[Any], void: NDArray[np.bool_] | None, mark: float, dtype: np.dtype[Any]
) -> tuple[NDArray[Any], float | None]:
    """Return the values as ``dtype``, and the mark that those in ``void`` now have."""
    fits = holds(dtype, mark)
    unfit = f"{dtype.name} cannot hold the no-data value {mark:g}"
    if void is None and not fits:
        warn(f"{unfit}, which no sample has, so it is left out")
        return cast_and_report(values, dtype), None
    valid = np.ones(values.shape, bool) if void is None else ~void
    stored = cast_and_report(np.where(valid, values, 0), dtype)
    low, high = limits(dtype)
    if not fits:
        ends = (high, low) if mark > high else (low, high)
        mark = next((end for end in ends if not (valid & (stored == end)).any()), ends[0])
        warn(f"{unfit}, so it becomes {mark:.10g}")
    mistaken = valid & (stored == mark)
    if count := np.count_nonzero(mistaken):
        step = -1 if mark >= high else 1
        is_float = dtype.kind == "f"
        stored[mistaken] = np.nextafter(stored[mistaken], step * high) if is_float else mark + step
        warn(f"{count} values were moved by the least step, off the no-data value {mark:.10g}")
    stored[~valid] = mark
    return stored, mark
