"""The total variation of an array."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gputv._backends.base import Backend
from gputv._backends.transfer import Restore, accept, run_placed
from gputv._base.arrays import Array, is_complex, namespace
from gputv._base.labelled import call_labelled, is_labelled
from gputv._base.options import Model, Placement
from gputv._plan.building import build_problem
from gputv._plan.domains import GridDomain
from gputv._solvers.start import cold_start


def total_variation(
    data: Any,
    *,
    tv: str = "isotropic",
    boundary: str = "neumann",
    huber: float | None = None,
    axes: int | str | Sequence[int | str] | None = None,
    channel_axis: int | str | None = None,
    spacing: float | Sequence[float] | Mapping[str, float] | None = None,
) -> float:
    """The total variation that `solve` minimises under the same options, summed over a batch.

    Examples
    --------
    >>> round(gputv.total_variation([1, 4, 2]), 9)
    5.0
    """
    if is_labelled(data):
        return call_labelled(total_variation, **locals())
    model = Model(huber=huber)
    domain = GridDomain(tv, boundary, axes, channel_axis, spacing, bool(model.huber))
    array, _, masked = accept(data)
    if masked is not None:
        raise ValueError("data has masked elements, so it has no total variation: fill them first")
    layout, regularizer = domain.arrange(tuple(array.shape), is_complex(array))
    if 0 in array.shape:
        return 0.0

    def work(array: Array, backend: Backend, back: Restore) -> float:
        xp = namespace(array)
        exact = xp.astype(array, xp.complex128 if layout.is_complex else xp.float64, copy=False)
        problem = build_problem(exact, layout, regularizer, model, backend)
        problem = replace(problem, weight=np.ones(problem.items))
        sums = backend.bind(problem).gap(cold_start(problem, backend))
        return float(np.sum(sums.variation * problem.scaling.scale) * regularizer.unit)

    # One pass does not repay a copy to another device.
    return run_placed(array, Placement("cpu" if namespace(array) is np else "auto"), work)
