"""Chunks that hold whole items: each is an ordinary solve, with every model and method."""

import json
import math
from dataclasses import replace
from typing import Any

import numpy as np

from gputv._base.arrays import Array
from gputv._base.checks import smoothed_axes
from gputv._base.errors import ConvergenceWarning, NoiseWarning, collected, warn
from gputv._base.options import Smoothing
from gputv._base.result import Check, Noise, Result
from gputv._dask.chunked import Chunked, smoothing_of
from gputv._dask.store import Field, Held, Pass, Store
from gputv._plan.building import dtypes
from gputv._plan.domains import GridDomain
from gputv._plan.job import Job
from gputv._plan.plan import make_result
from gputv._weights import solve_job
from gputv._weights.findings import read_choice

_CATEGORIES = {kind.__name__: kind for kind in (ConvergenceWarning, NoiseWarning, RuntimeWarning)}
_OF_THE_WORST = ("converged", "method", "device", "fused")


def solve(chunked: Chunked, store: Store) -> Result:
    chunking = chunked.chunking
    solved = store.keep("solved", _solving(chunked), lasting=True)
    reports = store.collect(Pass.over("collecting", solved, _report))

    # A block that an earlier release solved has a weight, but says nothing about its noise.
    table = np.zeros((math.prod(chunking.layout.item_shape), 1 + len(Noise._fields)))
    for block, report in enumerate(reports):
        for column, values in enumerate([report["weight"], *(report.get("noise") or ())]):
            table[chunking.items(block), column] = values
    weight, noise = read_choice(table, chunking.layout)
    worst = max(reports, key=lambda r: (not r["converged"], r["error_bound"] or 0, r["gap"]))
    _repeat_warnings(reports, worst)
    bounds = [report["error_bound"] for report in reports]
    check = Check(
        iterations=max(report["iterations"] for report in reports),
        error_bound=None if None in bounds else max(bounds),
        gap=sum(report["gap"] for report in reports),
        objective=sum(report["objective"] for report in reports),
    )
    x = chunked.as_x(Pass.over("x", solved, _array, 0))
    dual = chunked.as_dual(Pass.over("dual", solved, _array, 1), dtypes(chunked.meta)[0])
    given = chunked.job.smoothing.weight
    how = {name: worst[name] for name in _OF_THE_WORST}
    return replace(
        make_result(x, dual, weight if given is None else given, [check], **how),
        noise=noise if all(report.get("noise") for report in reports) else None,
        removed=_removed(reports, [len(table[chunking.items(block)]) for block in chunking.blocks]),
        _progress={"blocks": [report.get("_progress") for report in reports]},
    )


def _removed(reports: list[Any], items: list[int]) -> float | None:
    parts = [report.get("removed") for report in reports]
    return None if None in parts else math.hypot(*np.sqrt(np.divide(items, sum(items))) * parts)


def _solving(chunked: Chunked) -> Pass:
    job, chunking, work = chunked.job, chunked.chunking, Pass("solving")
    domain, init, fidelity = job.domain, job.control.init, job.model.fidelity
    assert isinstance(domain, GridDomain)
    # Named axes keep a block that happens to look like a colour image from being warned about.
    axes, _ = smoothed_axes(len(chunking.chunks), domain.axes, domain.channel_axis)
    arrays = {"data": chunked.data}
    if np.ndim(fidelity):
        arrays["fidelity"], fidelity = chunked.spread("fidelity", fidelity), None
    if chunked.weight_map is not None:
        arrays["weight"], job = chunked.weight_map, replace(job, smoothing=Smoothing())
    if init is not None:
        arrays["x"], arrays["dual"] = chunked.earlier(init)
        progress = dict(enumerate((init._progress or {}).get("blocks", ())))
    job = replace(
        job,
        domain=replace(domain, axes=axes or None),
        model=replace(job.model, fidelity=fidelity),
        control=replace(job.control, progress=False, answer_only=False),
    )
    fields = [Field.of(array) for array in arrays.values()]
    for block in chunking.blocks:
        own = replace(job, smoothing=smoothing_of(job.smoothing, chunking, block))
        if init is not None:
            bare = replace(init, x=None, dual=None, _progress=progress.get(block))
            own = replace(own, control=replace(own.control, init=bare))
        work.add(_solve_block, own, tuple(arrays), *(work.read(field, block) for field in fields))
    return work


def _solve_block(job: Job, names: tuple[str, ...], *chunks: Array) -> Held:
    arrays = dict(zip(names, chunks, strict=True))
    if "weight" in arrays:
        job = replace(job, smoothing=Smoothing(arrays["weight"]))
    if "fidelity" in arrays:
        job = replace(job, model=replace(job.model, fidelity=arrays["fidelity"]))
    if job.control.init is not None:
        init = replace(job.control.init, x=arrays["x"], dual=arrays["dual"])
        job = replace(job, control=replace(job.control, init=init))
    with collected() as warnings:
        result = solve_job(job, arrays["data"])
    report = {name: getattr(result, name) for name in (*Check._fields, *_OF_THE_WORST, "_progress")}
    report["weight"] = 0.0 if "weight" in arrays else np.ravel(result.weight).tolist()
    report["noise"] = result.noise and [np.ravel(field).tolist() for field in result.noise]
    report["removed"] = result.removed
    report["warnings"] = [(message, category.__name__) for message, category in warnings]
    # As an array, the report can go wherever the answer goes.
    return result.x, result.dual, np.frombuffer(json.dumps(report).encode(), np.uint8)


def _array(held: Held, index: int) -> Array:
    array = held[index]
    is_mapped = isinstance(array, np.ndarray) and not array.flags.writeable
    return np.array(array) if is_mapped else array


def _report(held: Held) -> Any:
    return json.loads(held[2].tobytes())


def _repeat_warnings(reports: list[Any], worst: Any) -> None:
    """Each warning of the tasks, once. The worst block speaks for all that did not converge."""
    raised = {
        message: category
        for report in reports
        for message, category in report["warnings"]
        if report is worst or category != ConvergenceWarning.__name__
    }
    for message, category in raised.items():
        warn(message, _CATEGORIES.get(category, UserWarning))
