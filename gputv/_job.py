"""One call from end to end: checked Problem -> device -> driver loop -> Result."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Protocol

import array_api_compat
import numpy as np

from gputv import _exchange
from gputv._arrays import Array, Host, has_mask, namespace, to_host
from gputv._backends.base import Backend
from gputv._backends.transfer import Restore, accept, run_placed, store
from gputv._layout import Layout
from gputv._memory import needing
from gputv._models.certificate import certify
from gputv._models.problem import Problem, State
from gputv._models.variations.base import Variation
from gputv._models.variations.grid import GridVariation
from gputv._options import Control, Model, Placement, Smoothing
from gputv._posing import dtypes, pose, weighted
from gputv._result import Check, Result
from gputv._signals import is_plain_signal, solve_signal
from gputv._solvers.driver import Run, minimise, report, warn_if_unconverged
from gputv._solvers.methods import check_method
from gputv._solvers.multiscale import head_start
from gputv._solvers.start import cold_start, widen
from gputv._solvers.stopping import may_widen


class Domain(Protocol):
    """What the data lives on: a grid or a graph."""

    def arrange(self, shape: tuple[int, ...], is_complex: bool) -> tuple[Layout, Variation]:
        """Check the data's shape; say what each axis is and which differences are taken."""


@dataclass(frozen=True)
class Job:
    domain: Domain
    smoothing: Smoothing
    model: Model
    control: Control
    placement: Placement

    def solve(self, data: Any, out: Any = None) -> Result:
        check_method(self.control)
        masked = np.ma.getmaskarray(data) if has_mask(data) else None
        array, restore = accept(data)
        is_complex = namespace(array).isdtype(array.dtype, "complex floating")
        layout, variation = self.domain.arrange(tuple(array.shape), is_complex)
        if out is not None:
            _check_out(out, layout, namespace(array).finfo(dtypes(array)[1]).bits)

        def work(array: Array, backend: Backend, back: Restore) -> Result:
            call = _Call(self, layout, backend, dtypes(array)[1], lambda a: restore(back(a)))
            if 0 in array.shape:
                return call.empty(array, variation)
            with needing(_bytes_needed(array, layout, variation), backend.device):
                return call.solve(array, variation, masked)

        signals = isinstance(variation, GridVariation) and variation.dims == 1
        result = run_placed(array, self.placement, work, iterative=not signals)
        if out is None:
            return result
        if isinstance(out, np.ndarray):
            np.copyto(out, to_host(result.x))
            if has_mask(out):
                np.ma.asanyarray(out).mask = False
        else:
            store(out, result.x)
        return replace(result, x=out)


@dataclass
class _Call:
    """A job on its device."""

    job: Job
    layout: Layout
    backend: Backend
    dtype: Any
    restore: Restore
    weight: float | Host = 0.0

    def solve(self, array: Array, variation: Variation, masked: Array | None) -> Result:
        job, layout, backend, control = self.job, self.layout, self.backend, self.job.control
        given = job.smoothing.weight
        if given is None:
            from gputv._weights import choose_weight

            problem = pose(array, layout, variation, job.model, backend, masked=masked)
            given = choose_weight(problem, layout, job.smoothing, backend)
            del problem
        if masked is None and is_plain_signal(array, layout, job.model, control):
            short = solve_signal(array, layout, variation, given, backend, control)
            if short is not None:
                return replace(short, x=self.restore(short.x), dual=self.restore(short.dual))
        self.weight = given if given.ndim else float(given)
        weight = layout.per_item("weight", given)

        def posed(precise: bool) -> Problem:
            options: dict[str, Any] = {"masked": masked, "exact": weight == 0, "precise": precise}
            return weighted(pose(array, layout, variation, job.model, backend, **options), weight)

        problem = posed(precise=False)
        if _underflows(problem):
            problem = posed(precise=True)
        if control.init is None:
            state = cold_start(problem, backend)
        else:
            state = _exchange.warm_start(problem, layout, control.init, backend)
        run = self._run(problem, state, head_start(problem, state, backend, control))
        if run.stalled and may_widen(problem, run.solver.control):
            earlier, spent = run.history, run.iterations
            del run, problem
            problem = posed(precise=True)
            widen(problem, state, backend)
            run = self._run(problem, state, spent)
            run.history[:0] = earlier
        warn_if_unconverged(run)
        return self._result(problem, state, run, whole=not control.answer_only)

    def _run(self, problem: Problem, state: State, spent: int) -> Run:
        with self._watcher(problem, state) as watch:
            control = replace(self.job.control, widen=True)
            return minimise(problem, state, self.backend, control, watch, spent)

    def _result(self, problem: Problem, state: State, run: Run, whole: bool = True) -> Result:
        """This uses up the state."""
        last = final = run.history[-1]
        dual = None
        if whole:
            # The gap and the objective are those of the values returned, so round to them first.
            state.primal = _exchange.round_as_returned(problem, state.primal, self.dtype)
            final = report(problem, certify(problem, run.solver.gap(state)), run.iterations)
            dual = self.restore(_exchange.export_dual(problem, self.layout, state.dual))
        return Result(
            x=self.restore(_exchange.export_primal(problem, self.layout, state.primal, self.dtype)),
            converged=run.converged,
            iterations=run.iterations,
            error_bound=last.error_bound,
            gap=final.gap,
            objective=final.objective,
            weight=self.weight,
            dual=dual,
            method=run.solver.name,
            device=self.backend.device,
            fused=run.solver.fused,
            history=tuple(run.history),
        )

    @contextmanager
    def _watcher(self, problem: Problem, state: State) -> Iterator[Callable[[Run], bool] | None]:
        """Shows each check to the progress bar and to the callback."""
        control, bar = self.job.control, None
        if control.progress:
            from tqdm import tqdm

            bar = tqdm(desc="gputv", total=control.max_iter if control.counted else None)

        def watch(run: Run) -> bool:
            if bar is not None:
                _, bound, gap, _ = run.history[-1]
                text = f"gap {gap:.3g}" if bound is None else f"error bound {bound:.3g}"
                bar.set_postfix_str(text, refresh=False)
                bar.update(run.iterations - bar.n)
            if control.callback is None:
                return False
            copy = State(self.backend.load(state.primal), self.backend.load(state.dual))
            answer = control.callback(self._result(problem, copy, run))
            return isinstance(answer, bool | np.bool_) and bool(answer)

        try:
            yield watch if control.progress or control.callback is not None else None
        finally:
            if bar is not None:
                bar.close()

    def empty(self, array: Array, variation: Variation) -> Result:
        xp, given = namespace(array), self.job.smoothing.weight
        x = xp.astype(array, array.dtype if self.layout.is_complex else self.dtype)
        return Result(
            x=self.restore(x),
            converged=True,
            iterations=0,
            error_bound=0.0,
            gap=0.0,
            objective=0.0,
            weight=0.0 if given is None else given if given.ndim else float(given),
            dual=self.restore(xp.stack([x] * math.prod(variation.dual_shape[:2]))),
            method=self.job.control.method,
            device=self.backend.device,
            fused=False,
            history=(Check(0, 0.0, 0.0, 0.0),),
        )


def _underflows(problem: Problem) -> bool:
    """Whether squares of the weight's size vanish in float32, as beside a no-data value of 1e38."""
    small = (problem.weight > 0) & (problem.weight < 1e-15)
    return problem.data.dtype == problem.xp.float32 and bool(small.any())


def _bytes_needed(array: Array, layout: Layout, variation: Variation) -> int:
    """For the centred data, the primal and the dual."""
    xp, size = namespace(array), math.prod(layout.shape)
    dual = size // math.prod(layout.sites) * math.prod(variation.dual_shape)
    width = (4 if dtypes(array)[0] == xp.float32 else 8) * (2 if layout.is_complex else 1)
    return (2 * size + dual) * width


def _check_out(out: Any, layout: Layout, bits: int) -> None:
    if not hasattr(out, "dtype") or not hasattr(out, "__setitem__"):
        raise TypeError(f"out must be an array; got a {type(out).__name__}")
    if tuple(out.shape) != layout.shape:
        raise ValueError(f"out must have the data's shape {layout.shape}; got {tuple(out.shape)}")
    kind = "complex floating" if layout.is_complex else "real floating"
    xp = namespace(out)
    if not xp.isdtype(out.dtype, kind) or xp.finfo(out.dtype).bits < bits:
        raise TypeError(
            f"out must have a {kind} dtype of at least {bits} bits, or it would lose digits; "
            f"got {out.dtype}"
        )
    if not array_api_compat.is_writeable_array(out):
        raise ValueError("out must be writeable; got a read-only array")
