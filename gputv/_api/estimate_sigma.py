"""The public estimate of the noise level."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gputv._backends.base import Backend
from gputv._backends.transfer import Restore, accept, run_placed
from gputv._base.arrays import Array, is_complex, namespace
from gputv._base.labelled import call_labelled, is_labelled
from gputv._base.options import Model, Placement
from gputv._plan.building import build_problem
from gputv._plan.domains import GridDomain
from gputv._weights.noise_level import noise_levels, sigma_unit


def estimate_sigma(
    data: Any,
    *,
    noise: str = "gaussian",
    fidelity: Any = None,
    axes: int | str | Sequence[int | str] | None = None,
    channel_axis: int | str | None = None,
    nan: str = "raise",
) -> float:
    """Estimate the standard deviation of white noise in a signal, an image or a volume.

    This is the `sigma` that `solve` takes when it is given neither a weight nor `sigma`.

    Parameters
    ----------
    data, fidelity, axes, channel_axis, nan
        As for `solve`. An element of fidelity c is taken to have the variance ``sigma**2 / c``.
    noise : {"gaussian", "laplace", "poisson"}
        For "gaussian", edges, outliers and saturated areas are left out. For "laplace", outliers
        count as noise. For "poisson", the variance is in proportion to the data.

    Returns
    -------
    float
        The root mean square of the noise, in the data's units, over all channels and all items of
        a batch. For complex data it is that of the noise's modulus.

    Examples
    --------
    >>> ramp = np.add.outer(np.arange(200), np.arange(200))
    >>> round(gputv.estimate_sigma(np.random.default_rng(0).normal(ramp, 5)), 1)
    5.0
    """
    if is_labelled(data):
        return call_labelled(estimate_sigma, **locals())
    model = Model(noise, fidelity=fidelity, nan=nan)
    array, _, masked = accept(data)
    domain = GridDomain(axes=axes, channel_axis=channel_axis)
    layout, regularizer = domain.arrange(tuple(array.shape), is_complex(array))
    if 0 in array.shape:
        return 0.0

    def work(array: Array, backend: Backend, back: Restore) -> float:
        problem = build_problem(array, layout, regularizer, model, backend, masked=masked)
        levels = noise_levels(problem) * sigma_unit(problem, layout)
        return math.hypot(*(levels / math.sqrt(problem.items)))

    # One pass does not repay a copy to another device.
    return run_placed(array, Placement("cpu" if namespace(array) is np else "auto"), work)
