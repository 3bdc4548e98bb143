"""Chunks that cut the smoothed axes: one problem, one loop, one certificate."""

import math
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gputv._backends.base import Backend
from gputv._base.arrays import Array, Host
from gputv._base.result import Result
from gputv._dask import loading
from gputv._dask.block import Block, Volume, stand_in
from gputv._dask.chunked import Chunked
from gputv._dask.rounds import Rounds
from gputv._dask.start import feasible_start, initialize, warm_start
from gputv._dask.store import Field, Pass, Store
from gputv._dask.weight import choose_weights
from gputv._plan import exchange
from gputv._plan.job import Job
from gputv._plan.layout import Layout
from gputv._plan.plan import Plan
from gputv._plan.weight_map import WeightMap
from gputv._problem.certificate import Sums
from gputv._problem.problem import Problem, State
from gputv._solvers.base import StencilSolver
from gputv._solvers.loop import Run
from gputv._solvers.methods import METHODS, choose_solver
from gputv._solvers.primal_dual import PrimalDual
from gputv._weights.findings import read_choice, warn_about, with_findings


def check(job: Job) -> None:
    """Refuse what rounds of blocks cannot do."""
    model, control = job.model, job.control
    local = [name for name, solver in METHODS.items() if issubclass(solver, StencilSolver)]
    unsupported = {
        f'noise="{model.noise}"': model.noise != "gaussian",
        'boundary="dirichlet"': getattr(job.domain, "boundary", None) == "dirichlet",
        'tv="tgv"': getattr(job.domain, "tv", None) == "tgv",
        "a fidelity map": np.ndim(model.fidelity) > 0,
        f'nan="{model.nan}"': model.nan != "raise",
        f'method="{control.method}"': control.method not in ("auto", *local),
    }
    if found := [what for what, present in unsupported.items() if present]:
        where = "chunks that cut the smoothed axes"
        remedy = "Chunk only along the other axes, which allows every model, or solve in memory"
        if control.callback is not None:
            where, remedy = f"{where}, or with a callback", f"{remedy}; and drop the callback"
        raise ValueError(
            f"{' and '.join(found)} cannot be used on {where}. That takes Gaussian noise without "
            f"missing data, a first-order TV, a Neumann or periodic boundary, and one of the "
            f"methods {', '.join(local)}. {remedy}"
        )


def solve(chunked: Chunked, store: Store) -> Result:
    plan, data = _BlockPlan(chunked, store), loading.load(chunked, store)
    plan.digest = store.recorded(lambda: loading.digest(chunked, data, store))
    if chunked.weight_map is not None:
        found = store.recorded(lambda: loading.survey_weights(chunked, data, store))
        plan.weight_map = WeightMap.of(None, found, math.prod(chunked.layout.sites))
    weight, noise = chunked.job.smoothing.weight, None
    if weight is None:
        table = store.recorded(lambda: choose_weights(chunked, data, store))
        weight, noise = read_choice(table, chunked.layout)
        warn_about(noise, chunked.job.smoothing)
    return with_findings(plan(data, weight), plan, noise)


class _BlockPlan(Plan):
    """Its arrays lie in the store, block by block, and its backend runs rounds of tasks on them."""

    backend: Rounds
    digest: Host

    def __init__(self, chunked: Chunked, store: Store) -> None:
        job, self.chunked, self.store = chunked.job, chunked, store
        # Only a method whose iterations are local can run in rounds.
        method = PrimalDual.name if job.control.method == "auto" else job.control.method
        # Being watched decides when checks come, so a job that may be resumed always is.
        control = replace(job.control, method=method, answer_only=False, progress=True)
        given = chunked.layout, chunked.regularizer, chunked.meta, job.model, control
        super().__init__(*given, Backend())
        self.earlier = control.init and chunked.earlier(control.init)
        self.state = State(None, None)

    def build(self, data: Field, weights: Host | None = None, precise: bool = False) -> Problem:
        chunked, state = self.chunked, getattr(self.backend, "state", None)
        problem = loading.build_whole_problem(chunked, self.digest, weights, precise)
        on_host = isinstance(chunked.meta, np.ndarray)
        volume = Volume(problem, chunked.chunking, data, chunked.job.placement, on_host)
        if self.weight_map is not None and weights is not None:
            factor, mean = self.weight_map.scaling(problem, weights)
            parts = stand_in((problem.items, 1, *problem.grid.sites), problem.data.dtype)
            problem = replace(problem, weight_map=parts, mean_part=mean)
            volume = replace(volume, problem=problem, map_factor=factor)
        self.backend = Rounds(volume, self.store, state)
        return problem

    def take(self, weight: Array) -> Host:
        return super().take(weight) if self.weight_map is None else self.weight_map.peak

    def _initialize(self) -> int:
        rounds, control = self.backend, self.control
        choose_solver(self.problem, rounds, control)  # it refuses a method that does not fit
        if control.init and self.earlier:
            rounds.state = warm_start(rounds.volume, self.store, control.init, *self.earlier)
        if control.counted or not (inherited := self.store.inherited(self.chunked.chunking)):
            return initialize(rounds, control, self.chunked.job.control.method)
        rounds.state = feasible_start(rounds.volume, self.store, inherited)
        return 0

    def _start(self, spent: int) -> Run:
        return self.backend.start(self.control, spent)

    def _promote_state(self) -> None:
        self.backend.state = feasible_start(self.backend.volume, self.store, self.backend.state)

    def _status(self) -> Any:
        return nullcontext(partial(setattr, self.store, "status"))

    def _copy_of_state(self) -> State:
        return self.state  # exporting changes no stored block

    def _export(self, state: State, whole: bool) -> tuple[Array, Array, Sums]:
        rounds, x, dual = self.backend, Pass("x"), Pass("dual")
        for block in self.chunked.chunking.blocks:
            layout = self.chunked.chunking.layout_of(block)
            rounds.volume.visit(x, block, 0, rounds.state, _x, layout, self.dtype)
            rounds.volume.visit(dual, block, 0, rounds.state, _dual, layout)
        arrays = self.chunked.as_x(x), self.chunked.as_dual(dual, self.problem.data.dtype)
        return *arrays, rounds.gap_sums(self.dtype)

    def _where(self) -> dict[str, Any]:
        return {"device": self.backend.ran_on, "fused": self.backend.fused}


def _x(block: Block, layout: Layout, dtype: Any) -> Array:
    x = exchange.export_primal(block.problem, layout, block.state.primal, dtype, block.backend)
    return block.back(x)


def _dual(block: Block, layout: Layout) -> Array:
    return block.back(exchange.export_dual(block.problem, layout, block.state.dual, block.backend))
