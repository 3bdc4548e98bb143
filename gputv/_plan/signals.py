"""Plain signals in NumPy arrays are solved exactly, in the caller's own memory and units.

Centring and scaling, there and back, take twice as long as the exact solve, which adds in double
precision and needs neither where the numbers are of ordinary size.
"""

import numpy as np

from gputv._base.arrays import Array
from gputv._base.options import Control, Model
from gputv._plan.building import dtypes
from gputv._plan.layout import Layout
from gputv._problem.data_terms import Gaussian
from gputv._problem.problem import Problem, Scaling
from gputv._problem.regularizers.base import Regularizer
from gputv._solvers.direct import Direct

# Within these sizes no square overflows or underflows in float32, and a range of at least this part
# of the size loses no more than three digits to the offset.
_SMALLEST, _LARGEST, _LEAST_RANGE = 1e-4, 1e9, 1e-3


def unscaled_signals(
    array: Array, layout: Layout, regularizer: Regularizer, model: Model, control: Control
) -> Problem | None:
    """The problem, without its weight; or None if the options or the numbers need scaling."""
    unset = model.huber, model.bounds, model.fidelity, model.pinned, model.masked, control.init
    if not (
        len(layout.site_axes) == regularizer.unit == 1
        and isinstance(array, np.ndarray)
        and not (layout.is_complex or control.repeated)
        and dtypes(array)[0] == dtypes(array)[1]
        and all(option is None for option in (*unset, layout.channel_axis, control.max_iter))
        and model.noise == Gaussian.name
        and control.method in ("auto", Direct.name)
    ):
        return None
    data = np.require(layout.gather(array), dtypes(array)[0], ["C", "A"])
    box = np.stack([data.min(axis=2), data.max(axis=2)], axis=-1).astype(np.float64)
    size, ones = np.abs(box).max(axis=2), np.ones(len(data))
    ordinary = np.all((size > _SMALLEST) & (size < _LARGEST))
    if not ordinary or np.any(np.ptp(box, axis=2) < size * _LEAST_RANGE):
        return None
    resolution = float(np.finfo(data.dtype).eps)
    scaling = Scaling(0 * size, ones, ones, 0 * ones, box, resolution, data.shape[2])
    problem = Problem(
        data, regularizer, Gaussian(), 0 * ones, 0 * ones, scaling, box, False, None, ones
    )
    return None if Direct.unsupported_reason(problem) else problem
