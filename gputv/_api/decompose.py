"""Splitting an array into cartoon, texture and residual."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gputv._api.missing import refuse_missing
from gputv._backends.base import Backend
from gputv._backends.transfer import Restore, accept, run_placed
from gputv._base import checks
from gputv._base.arrays import Array, Host, is_complex, namespace
from gputv._base.errors import ConvergenceWarning, warn
from gputv._base.labelled import call_labelled, is_labelled
from gputv._base.memory import explained_memory
from gputv._base.options import Control, Model, Placement
from gputv._plan.building import build_problem, dtypes, weighted
from gputv._plan.domains import GridDomain
from gputv._plan.exchange import export_primal
from gputv._problem.problem import Problem
from gputv._solvers.decomposition import Splitting
from gputv._solvers.stopping import DEFAULT_GAP_TOL, StoppingCriterion


class Decomposition(NamedTuple):
    """Three arrays that add up to the data."""

    cartoon: Array
    texture: Array
    residual: Array


def decompose(
    data: Any,
    weight: Any,
    texture_weight: Any,
    *,
    tv: str = "isotropic",
    boundary: str = "neumann",
    axes: int | str | Sequence[int | str] | None = None,
    channel_axis: int | str | None = None,
    spacing: float | Sequence[float] | Mapping[str, float] | None = None,
    gap_tol: float | None = None,
    max_iter: int | None = None,
    device: str | None = None,
    fused: bool = True,
    threads: int | None = None,
    progress: bool = False,
) -> Decomposition:
    """Split an array into a piecewise smooth cartoon, an oscillating texture and a residual.

    This minimises ``sum(residual**2) / 2 + weight * TV(cartoon)``, where the texture is the
    divergence of a field whose magnitude is at most `texture_weight`.

    Parameters
    ----------
    data
        As for `solve`, with no missing elements.
    weight
        A larger weight leaves more in the residual, as noise. A small one leaves almost nothing.
    texture_weight
        A larger one takes stronger and coarser oscillations as texture: anything that `denoise`
        would flatten at this weight. With 0, the cartoon is ``denoise(data, weight)``.
        Both weights are in the data's units, and may be arrays with a value for each item.
    gap_tol
        The duality gap relative to the objective, by default 1e-4. Where the least objective is 0,
        as when the texture takes all but a constant, it is relative to ``sum(texture**2) / 2``.
    tv, boundary, axes, channel_axis, spacing, max_iter, device, fused, threads, progress
        As for `solve`.

    Returns
    -------
    cartoon, texture, residual
        A named tuple of arrays that add up to the data.

    Warns
    -----
    ConvergenceWarning
        If it ends at `max_iter`, or at the precision of float64, short of `gap_tol`.

    References
    ----------
    Chambolle, Levine and Lucier, An upwind finite-difference method for total variation-based
    image smoothing, (5.8).

    Examples
    --------
    >>> step, ripple = np.repeat([0.0, 10.0], 50), np.tile([1.0, -1.0], 50)
    >>> parts = gputv.decompose(step + ripple, 0.01, 2.0)
    >>> parts.cartoon[[20, 21, 80, 81]].round(), parts.texture[[20, 21, 80, 81]].round()
    (array([ 0.,  0., 10., 10.]), array([ 1., -1.,  1., -1.]))
    """
    if is_labelled(data):
        return call_labelled(decompose, **locals())
    control = Control(gap_tol=gap_tol, max_iter=max_iter, progress=progress)
    placement = Placement(device, fused, threads)
    domain = GridDomain(tv, boundary, axes, channel_axis, spacing)
    array, restore, masked = accept(data)
    layout, regularizer = domain.arrange(tuple(array.shape), is_complex(array))
    weight, texture_weight = (
        layout.per_item(name, checks.amounts(name, value))
        for name, value in (("weight", weight), ("texture_weight", texture_weight))
    )
    refuse_missing("data", array, masked)

    def work(array: Array, backend: Backend, back: Restore) -> Decomposition:
        dtype = dtypes(array)[1]
        if 0 in array.shape:
            kind = array.dtype if layout.is_complex else dtype
            parts = [namespace(array).astype(array, kind) for _ in range(3)]
            return Decomposition(*(restore(back(part)) for part in parts))
        # Several points are alive at once, and each has two primals and two duals.
        arrays = 12 + 8 * math.prod(regularizer.dual_shape[:2])
        with explained_memory(arrays * 4 * math.prod(layout.shape), backend.device):
            for values in _precisions(array):
                problem = build_problem(values, layout, regularizer, Model(), backend, weight)
                radius = weighted(problem, texture_weight).weight
                if parts := _split(problem, radius, backend, control):
                    break
            # Only the cartoon has an offset, and no part has a box.
            whole = replace(problem.scaling, ends=np.ones_like(problem.box) * [-np.inf, np.inf])
            centred = replace(whole, offset=0 * whole.offset)
            parts = [
                export_primal(replace(problem, scaling=scaling), layout, part, dtype, backend)
                for part, scaling in zip(parts, (whole, centred, centred), strict=True)
            ]
        return Decomposition(*(restore(back(part)) for part in parts))

    return run_placed(array, placement, work)


def _precisions(array: Array) -> Iterator[Array]:
    """The data, and then the same in float64: wide flat regions can stall float32."""
    xp = namespace(array)
    yield array
    yield xp.astype(array, xp.complex128 if is_complex(array) else xp.float64)


def _split(
    problem: Problem, texture_weight: Host, backend: Backend, control: Control
) -> list[Array]:
    """The three parts in the solvers' units, once the gap is small; none if float32 stalls."""
    from tqdm import tqdm

    gap_tol = DEFAULT_GAP_TOL if control.gap_tol is None else control.gap_tol
    splitting = Splitting(problem, texture_weight, backend, gap_tol)
    # The parts have no error bound, which is what a fidelity of 0 tells the stopping criterion.
    criterion = StoppingCriterion(replace(problem, least_fidelity=np.zeros(problem.items)), control)
    done, limit = 0, control.limit
    with tqdm(desc="gputv", disable=not control.progress) as bar:
        while True:
            certificate = splitting.certificate
            active = criterion.update(done, certificate)
            if done >= limit or not active.any():
                break
            count = min(max(32, done * 2 // 5), limit - done)  # each round adds 40%
            splitting.advance(count, active)
            done += count
            bar.update(count)
    if not criterion.met.all() and not control.counted:
        reached = np.max(
            certificate.gap[~criterion.met]
            / np.maximum(certificate.objective[~criterion.met], 1e-300)
        )
        cause, remedy = f"reached max_iter={done}", "Raise max_iter or gap_tol"
        if not active.any():
            if problem.data.dtype == problem.xp.float32:
                return []
            cause, remedy = "stalled at the precision of float64", "Raise gap_tol"
        message = f"The decomposition {cause}, with a relative gap of {reached:.3g}. {remedy}."
        warn(message, ConvergenceWarning)
    cartoon, texture = splitting.point.cartoon, splitting.texture(splitting.point)
    return [cartoon, texture, problem.data - cartoon - texture]
