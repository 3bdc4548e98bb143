"""The short way for plain signals in NumPy arrays: solved exactly, in the caller's own units.

Centring and scaling, there and back, take twice as long as the exact solve, which adds in double
precision and needs neither where the numbers are of ordinary size.
"""

import numpy as np

from gputv._backends.base import Backend
from gputv._base.arrays import Array, Host
from gputv._base.options import Control, Model
from gputv._base.result import Result
from gputv._plan.building import dtypes, weighted
from gputv._plan.layout import Layout
from gputv._problem.data_terms import DATA_TERMS
from gputv._problem.problem import Problem, Scaling, State
from gputv._problem.regularizers.base import Regularizer
from gputv._solvers.direct import Direct
from gputv._solvers.loop import minimise, warn_if_unconverged


def is_plain_signal(array: Array, layout: Layout, model: Model, control: Control) -> bool:
    """Whether the call has none of the options that the general way exists for."""
    unset = (model.huber, model.bounds, model.fidelity, model.pinned, layout.channel_axis)
    return (
        len(layout.site_axes) == 1
        and isinstance(array, np.ndarray)
        and not layout.is_complex
        and dtypes(array)[0] == dtypes(array)[1]
        and all(option is None for option in (*unset, control.init, control.callback))
        and (model.noise, control.max_iter, control.progress) == ("gaussian", None, False)
        and control.method in ("auto", Direct.name)
    )


def solve_signal(
    array: Array,
    layout: Layout,
    regularizer: Regularizer,
    weight: Host,
    backend: Backend,
    control: Control,
) -> Result | None:
    """The result, or None if the model or the numbers need the general way after all."""
    problem = _as_given(np.require(layout.gather(array), dtypes(array)[0], ["C", "A"]), regularizer)
    if problem is None or regularizer.unit != 1 or Direct.unsupported_reason(problem):
        return None
    problem = weighted(problem, layout.per_item("weight", weight))
    data = problem.data
    state = State(backend.empty(data.shape, data), backend.empty(problem.dual_shape, data))
    run = minimise(problem, state, backend, control)
    if run.stalled and control.tol is None:
        return None  # the general way goes on in float64
    warn_if_unconverged(run)
    # A run's sum is pulled inward by the weight, and leaves the data's range only by rounding.
    if np.any(problem.weight < 1e-15 * data.shape[2] ** 2 * np.abs(problem.box).max()):
        state.primal.clip(problem.box[..., :1], problem.box[..., 1:], out=state.primal)
    last, dual = run.history[-1], state.dual.reshape(problem.items, -1, *data.shape[1:])
    return Result(
        x=np.ascontiguousarray(layout.scatter(state.primal)),
        converged=run.converged,
        weight=weight if weight.ndim else float(weight),
        dual=layout.scatter(np.moveaxis(dual, 1, 0)),
        method=run.solver.name,
        device=backend.device,
        fused=run.solver.steps.fused,
        history=(last,),
        **last._asdict(),
    )


def _as_given(data: Array, regularizer: Regularizer) -> Problem | None:
    """The problem on the caller's own memory, unless a square might overflow or lose its digits."""
    box = np.stack([data.min(axis=2), data.max(axis=2)], axis=-1).astype(np.float64)
    size = np.abs(box).max(axis=2)
    if not np.all((size > 1e-4) & (size < 1e9)) or np.any(np.ptp(box, axis=2) < size / 1000):
        return None
    ones = np.ones(len(data))
    resolution = float(np.finfo(data.dtype).eps)
    return Problem(
        data=data,
        regularizer=regularizer,
        data_term=DATA_TERMS["gaussian"],
        weight=0 * ones,
        huber=0 * ones,
        scaling=Scaling(0 * size, ones, ones, 0 * ones, box, resolution, data.shape[2]),
        box=box,
        bounded=False,
        fidelity=None,
        least_fidelity=ones,
    )
