"""Chunks that cut the smoothed axes: one problem, one driver, one certificate."""

from typing import Any

import numpy as np

from gputv._base.arrays import Array, Host
from gputv._base.errors import warn
from gputv._base.result import Result
from gputv._dask import loading
from gputv._dask.block import Block, Volume
from gputv._dask.chunked import Chunked
from gputv._dask.multiscale import initialize
from gputv._dask.rounds import Rounds, settled
from gputv._dask.start import feasible_start, warm_start
from gputv._dask.store import Pass, Store
from gputv._dask.weight import choose_weights
from gputv._plan import exchange
from gputv._plan.building import dtypes, underflows
from gputv._plan.job import Job
from gputv._plan.layout import Layout
from gputv._problem.certificate import certify
from gputv._solvers.base import StencilSolver
from gputv._solvers.loop import Run, report, warn_if_unconverged
from gputv._solvers.methods import METHODS, choose_solver


def check(job: Job) -> None:
    """Refuse what rounds of blocks cannot do."""
    model, control = job.model, job.control
    local = [name for name, solver in METHODS.items() if issubclass(solver, StencilSolver)]
    unsupported = {
        f'noise="{model.noise}"': model.noise != "gaussian",
        'boundary="dirichlet"': getattr(job.domain, "boundary", None) == "dirichlet",
        "a fidelity map": np.ndim(model.fidelity) > 0,
        'nan="inpaint"': model.nan == "inpaint",
        f'method="{control.method}"': control.method not in ("auto", *local),
    }
    if found := [what for what, present in unsupported.items() if present]:
        where = "chunks that cut the smoothed axes"
        remedy = "Chunk only along the other axes, which allows every model, or solve in memory"
        if control.callback is not None:
            where, remedy = f"{where}, or with a callback", f"{remedy}; and drop the callback"
        raise ValueError(
            f"{' and '.join(found)} cannot be used on {where}. That takes Gaussian noise without "
            f"missing data, a Neumann or periodic boundary, and one of the methods "
            f"{', '.join(local)}. {remedy}"
        )


def solve(chunked: Chunked, store: Store) -> Result:
    job, control = chunked.job, chunked.job.control
    earlier = None if control.init is None else chunked.earlier(control.init)
    data = loading.load(chunked, store)
    digest = store.recorded(lambda: loading.digest(chunked, data, store))
    if job.smoothing.weight is None:
        weight = store.recorded(lambda: choose_weights(chunked, data, store))
    else:
        weight = chunked.layout.per_item("weight", job.smoothing.weight)
    problem = loading.build_whole_problem(chunked, digest, weight)
    if underflows(problem):  # in memory, such a problem is posed again in float64
        warn(
            "The weight vanishes in float32 beside the range of the data, as it does beside a "
            "no-data value like -1e38, so little is smoothed. Replace such values, or pass float64 "
            "data.",
            RuntimeWarning,
        )
    on_host = isinstance(chunked.meta, np.ndarray)
    rounds = Rounds(Volume(problem, chunked.chunking, data, job.placement, on_host), store)
    choose_solver(problem, rounds, settled(control))  # it refuses a method that does not fit
    if control.init is not None and earlier is not None:
        rounds.state = warm_start(rounds.volume, store, control.init, *earlier)
    if not control.counted and (inherited := store.inherited(chunked.chunking)) is not None:
        rounds.state, spent = feasible_start(rounds.volume, store, inherited), 0
    else:
        spent = initialize(rounds, control)

    def watch(run: Run) -> bool:
        store.status = f"error bound {run.history[-1].error_bound:.3g}"
        if control.callback is None:
            return False
        return control.is_stopped_at(_result(chunked, rounds, run, weight))

    run = rounds.minimise(control, watch, spent)
    warn_if_unconverged(run)
    return _result(chunked, rounds, run, weight)


def _result(chunked: Chunked, rounds: Rounds, run: Run, weight: Host) -> Result:
    volume, returned = rounds.volume, dtypes(chunked.meta)[1]
    # The gap and the objective are those of the values returned.
    certificate = certify(volume.problem, rounds.gap_sums(returned))
    final = report(volume.problem, certificate, run.iterations)
    x, dual = Pass("x"), Pass("dual")
    for block in volume.chunking.blocks:
        layout = volume.chunking.layout_of(block)
        volume.visit(x, block, 0, rounds.state, _x, layout, returned)
        volume.visit(dual, block, 0, rounds.state, _dual, layout)
    return Result(
        x=chunked.as_x(x),
        converged=run.converged,
        iterations=run.iterations,
        error_bound=run.history[-1].error_bound,
        gap=final.gap,
        objective=final.objective,
        weight=chunked.reported(weight),
        dual=chunked.as_dual(dual),
        method=run.solver.name,
        device=rounds.ran_on,
        fused=rounds.fused,
        history=tuple(run.history),
    )


def _x(block: Block, layout: Layout, dtype: Any) -> Array:
    x = exchange.export_primal(block.problem, layout, block.state.primal, dtype, block.backend)
    return block.back(x)


def _dual(block: Block, layout: Layout) -> Array:
    return block.back(exchange.export_dual(block.problem, layout, block.state.dual, block.backend))
