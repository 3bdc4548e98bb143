"""Filling in missing elements."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gputv._api.missing import find_holes
from gputv._backends import devices
from gputv._backends.transfer import accept
from gputv._base.arrays import Array, Flags, device_of, is_complex, namespace, to_host
from gputv._base.labelled import call_labelled, is_labelled
from gputv._base.options import Smoothing
from gputv._base.subnormals import convert
from gputv._plan.building import dtypes
from gputv._plan.job import Job
from gputv._plan.layout import Layout
from gputv._weights import solve_job

_REACH = 2  # two elements in one term of the variation are at most this far apart along an axis


def inpaint(
    data: Any,
    missing: Any,
    *,
    tv: str = "isotropic",
    boundary: str = "neumann",
    huber: float | None = None,
    axes: int | str | Sequence[int | str] | None = None,
    channel_axis: int | str | None = None,
    spacing: float | Sequence[float] | Mapping[str, float] | None = None,
    nan: str = "raise",
    method: str = "auto",
    gap_tol: float | None = None,
    max_iter: int | None = None,
    device: str | None = None,
    fused: bool = True,
    threads: int | None = None,
    progress: bool = False,
) -> Array:
    """Fill in the missing elements with the least total variation, and keep the others exactly.

    To denoise the known elements as well, use ``denoise(data, fidelity=~missing)``.

    Parameters
    ----------
    data
        As for `solve`. What lies under the mask is ignored, even NaN. Masked elements are missing.
    missing
        A boolean array that broadcasts against the data. With fewer axes than the data, it is taken
        to lack `channel_axis`.
    nan : {"raise", "inpaint", "keep"}
        Whether NaN and infinity outside the mask are an error, or missing too. With "keep" they
        are left as they are.
    gap_tol
        The duality gap relative to the variation in and around the holes, by default 1e-4.
    tv, boundary, huber, axes, channel_axis, spacing, method, max_iter
        As for `solve`.
    device, fused, threads, progress
        As for `solve`.

    Returns
    -------
    array
        Of the type and dtype that `denoise` returns.

    Examples
    --------
    >>> image = np.array([[1.0, 1.0, 1.0], [1.0, np.nan, 1.0], [5.0, 5.0, 5.0]])
    >>> gputv.inpaint(image, np.isnan(image), tv="anisotropic").round(2)
    array([[1., 1., 1.],
           [1., 1., 1.],
           [5., 5., 5.]])
    """
    if is_labelled(data):
        return call_labelled(inpaint, **locals())
    if tv == "tgv":
        raise ValueError('inpaint does not take tv="tgv": choose a first-order kind')
    job = Job.of(locals() | {"noise": "laplace", "answer_only": True})
    array, restore, masked = accept(data)
    with device_of(array):
        return restore(_filled(job, array, masked, missing))


def _filled(job: Job, array: Array, masked: Flags | None, missing: Any) -> Array:
    xp, axes, nan = namespace(array), job.domain.axes, job.model.nan
    layout, regularizer = job.domain.arrange(tuple(array.shape), is_complex(array))
    devices.requested(job.placement.device)  # also where there is nothing to fill
    answer = xp.astype(array, array.dtype if layout.is_complex else dtypes(array)[1], copy=True)
    holes, wanted = find_holes(answer, masked, missing, layout, nan)
    if not bool(xp.any(wanted)):
        return answer
    if bool(xp.all(holes)):
        raise ValueError("all of data is missing, so there is nothing to fill it in from")

    window = _window(holes, layout, regularizer.periodic)
    holes, known = holes[window], answer[window]
    if nan == "keep":
        known = xp.where(xp.isfinite(known), known, 0.0)
    # Naming the axes keeps a narrow window from passing for a colour image.
    smoothed = [axis for axis in range(array.ndim) if axis != layout.channel_axis]
    # Each element is pinned or has no fidelity, so any noise model and any weight give the same
    # answer. Laplace's is taken because its weight has no units.
    job = replace(
        job,
        domain=replace(job.domain, axes=(smoothed or None) if axes is None else axes),
        smoothing=Smoothing(0.5 / regularizer.unit),
        model=replace(job.model, fidelity=xp.zeros_like(holes), pinned=~holes),
    )
    filled = solve_job(job, _rim_only(known, holes, layout)).x
    answer[window] = xp.where(wanted[window], convert(filled, known.dtype), answer[window])
    return answer


def _window(holes: Array, layout: Layout, periodic: bool) -> tuple[slice, ...]:
    """The part of the array on which the holes depend."""
    xp, window = namespace(holes), [slice(None)] * holes.ndim
    for axis in layout.site_axes:
        others = tuple(other for other in range(holes.ndim) if other != axis)
        places = np.flatnonzero(to_host(xp.any(holes, axis=others)))
        start, stop, size = int(places[0]) - _REACH, int(places[-1]) + _REACH + 1, holes.shape[axis]
        if not periodic or 0 <= start < stop <= size:
            window[axis] = slice(max(start, 0), min(stop, size))
    return tuple(window)


def _rim_only(values: Array, holes: Array, layout: Layout) -> Array:
    """The values near a hole, and their mean elsewhere, in float64: float32 stalls in wide holes.

    The tolerance is relative to the variation, which the rest of a picture must not inflate.
    """
    xp, near, sites = namespace(values), holes, layout.site_axes
    if layout.channel_axis is not None:
        near = xp.any(near, axis=layout.channel_axis, keepdims=True)
    for axis in sites * _REACH:
        near = near | xp.roll(near, 1, axis=axis) | xp.roll(near, -1, axis=axis)
    rim = near & ~holes
    wide = convert(xp.where(rim, values, 0.0), xp.complex128 if layout.is_complex else xp.float64)
    count = xp.astype(xp.count_nonzero(rim, axis=sites, keepdims=True), xp.float64)
    mean = xp.sum(wide / xp.maximum(count, 1.0), axis=sites, keepdims=True)
    return xp.where(rim, wide, mean)
