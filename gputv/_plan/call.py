"""One call on its device: pose the Problem, start, run the loop, and export the Result."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace

import numpy as np

from gputv._backends.base import Backend
from gputv._backends.transfer import Restore
from gputv._base.arrays import Array, Host, namespace
from gputv._base.options import Control, Model, Smoothing
from gputv._base.result import Check, Result
from gputv._plan import exchange
from gputv._plan.building import build_problem, dtypes, underflows
from gputv._plan.layout import Layout
from gputv._plan.signals import is_plain_signal, solve_signal
from gputv._problem.certificate import certify
from gputv._problem.problem import Problem, State
from gputv._problem.regularizers.base import Regularizer
from gputv._solvers.loop import Run, minimise, report, warn_if_unconverged
from gputv._solvers.multiscale import initialize
from gputv._solvers.start import promote_state


@dataclass(frozen=True, kw_only=True)
class Call:
    array: Array
    masked: Array | None
    layout: Layout
    regularizer: Regularizer
    model: Model
    control: Control
    backend: Backend
    restore: Restore  # from this device to the caller's array type

    def solve(self, smoothing: Smoothing) -> Result:
        weight = smoothing.weight
        if 0 in self.array.shape:
            return self._empty(np.zeros(()) if weight is None else weight)
        if weight is None:
            from gputv._weights import choose_weight

            weight = choose_weight(self._pose(), self.layout, smoothing, self.backend)
        return self._solve_signal(weight) or self._solve_posed(weight)

    def _solve_signal(self, weight: Host) -> Result | None:
        array, layout, control = self.array, self.layout, self.control
        if self.masked is not None or not is_plain_signal(array, layout, self.model, control):
            return None
        found = solve_signal(array, layout, self.regularizer, weight, self.backend, control)
        return found and replace(found, x=self.restore(found.x), dual=self.restore(found.dual))

    def _solve_posed(self, weight: Host) -> Result:
        backend, control = self.backend, self.control
        weights = self.layout.per_item("weight", weight)
        problem = self._pose(weights)
        if underflows(problem):
            problem = self._pose(weights, precise=True)
        warm = None
        if control.init is not None:
            warm = exchange.warm_start(problem, self.layout, control.init, backend)
        state, spent = initialize(problem, backend, control, warm)
        run = self._run(problem, state, spent, weight)
        if run.stalled and run.criterion.promotes:
            earlier, spent = run.history, run.iterations
            del run, problem
            problem = self._pose(weights, precise=True)
            promote_state(problem, state, backend)
            run = self._run(problem, state, spent, weight)
            run.history[:0] = earlier
        warn_if_unconverged(run)
        return self._result(run, state, weight, whole=not control.answer_only)

    def _pose(self, weights: Host | None = None, precise: bool = False) -> Problem:
        given = self.array, self.layout, self.regularizer, self.model, self.backend
        return build_problem(*given, weights, masked=self.masked, precise=precise)

    def _run(self, problem: Problem, state: State, spent: int, weight: Host) -> Run:
        watched = self.control.progress or self.control.callback is not None
        with self._watcher(state, weight) if watched else nullcontext() as watch:
            return minimise(
                problem, state, self.backend, self.control, watch, spent, can_promote=True
            )

    @contextmanager
    def _watcher(self, state: State, weight: Host) -> Iterator[Callable[[Run], bool]]:
        """Shows each check to the progress bar and to the callback."""
        control, bar = self.control, None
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
            return control.is_stopped_at(self._result(run, copy, weight))

        try:
            yield watch
        finally:
            if bar is not None:
                bar.close()

    def _result(self, run: Run, state: State, weight: Host, whole: bool = True) -> Result:
        """This uses up the state."""
        problem, backend, dtype = run.solver.problem, self.backend, dtypes(self.array)[1]
        last = final = run.history[-1]
        dual = None
        if whole:
            # The gap and the objective are those of the values returned, so round to them first.
            exchange.round_as_returned(problem, state.primal, dtype, backend)
            final = report(problem, certify(problem, run.solver.steps.gap(state)), run.iterations)
            dual = self.restore(exchange.export_dual(problem, self.layout, state.dual, backend))
        x = exchange.export_primal(problem, self.layout, state.primal, dtype, backend)
        return Result(
            x=self.restore(x),
            converged=run.converged,
            iterations=run.iterations,
            error_bound=last.error_bound,
            gap=final.gap,
            objective=final.objective,
            weight=weight if weight.ndim else float(weight),
            dual=dual,
            method=run.solver.name,
            device=self.backend.device,
            fused=run.solver.steps.fused,
            history=tuple(run.history),
        )

    def _empty(self, weight: Host) -> Result:
        xp, array = namespace(self.array), self.array
        x = xp.astype(array, array.dtype if self.layout.is_complex else dtypes(array)[1])
        check = Check(0, 0.0, 0.0, 0.0)
        return Result(
            x=self.restore(x),
            converged=True,
            weight=weight if weight.ndim else float(weight),
            dual=self.restore(xp.stack([x] * math.prod(self.regularizer.dual_shape[:2]))),
            method=self.control.method,
            device=self.backend.device,
            fused=False,
            history=(check,),
            **check._asdict(),
        )
