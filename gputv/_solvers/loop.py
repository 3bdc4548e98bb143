"""The one loop: advance, measure the gap, tell the caller, stop on the certificate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gputv._backends.base import Backend
from gputv._base.errors import ConvergenceWarning, warn
from gputv._base.options import Control
from gputv._base.result import Check
from gputv._problem.certificate import Certificate, certify
from gputv._problem.problem import Problem, State
from gputv._solvers.base import Solver
from gputv._solvers.methods import choose_solver
from gputv._solvers.pacing import Pacer
from gputv._solvers.stopping import StoppingCriterion


@dataclass
class Run:
    """A solve as far as it has come."""

    solver: Solver
    criterion: StoppingCriterion
    iterations: int = 0
    history: list[Check] = field(default_factory=list)
    interrupted: bool = False

    @property
    def converged(self) -> bool:
        return bool(self.criterion.met.all())

    @property
    def stalled(self) -> bool:
        """Whether the dtype's precision is all that kept it from converging."""
        ended = bool((self.criterion.stalled | self.criterion.met).all())
        return ended and not self.converged and not self.interrupted


def minimise(
    problem: Problem,
    state: State,
    backend: Backend,
    control: Control,
    watch: Callable[[Run], bool] | None = None,
    spent: int = 0,
    can_promote: bool = False,
) -> Run:
    """Advance `state` until it is certified, silently; `spent` iterations went into the start.

    `watch` sees every check, and ends the run by returning True. A caller that `widens` can go on
    in float64 if float32 stalls.
    """
    solver = choose_solver(problem, backend, control)(problem, backend, control)
    run = Run(
        solver, StoppingCriterion(problem, control, can_promote, solver.stall_patience), spent
    )
    limit = control.limit
    if solver.exact and limit > spent:
        solver.advance(state, 1)
        run.iterations += 1
        run.criterion.stalled[:] = True
    pacer = Pacer(solver)
    while True:
        certificate = certify(problem, solver.check(state))
        active = run.criterion.update(run.iterations - spent, certificate)
        last = run.iterations >= limit or not np.count_nonzero(active)
        if last or watch is not None or not control.answer_only:
            run.history.append(report(problem, certificate, run.iterations))
        run.interrupted = watch is not None and watch(run)
        if last or run.interrupted:
            return run
        solver.adapt_steps(state, certificate, active)
        unwatched = control.counted and watch is None and solver.check_growth == math.inf
        due = spent + run.criterion.next_check(solver.check_growth, solver.cheap_iteration)
        goal = limit if unwatched else min(due, limit)
        if not control.counted:  # n iterations give one answer, however often they are checked
            last_chance = goal == limit or run.criterion.may_stall(goal - spent, certificate)
            solver.prepare_check(goal - run.iterations, last_chance)
        pacer.advance(state, goal - run.iterations)
        run.iterations = goal


def report(problem: Problem, certificate: Certificate, iterations: int) -> Check:
    """The certificate of the whole batch, in the caller's units."""
    scaling = problem.scaling
    with np.errstate(over="ignore"):
        error = float(((certificate.error + certificate.rounding) * scaling.scale).max())
        gap = float((certificate.gap * scaling.weight_scale * scaling.scale).sum())
        objective = float(
            (certificate.objective * scaling.weight_scale * scaling.scale + scaling.constant).sum()
        )
    return Check(iterations, error if math.isfinite(error) else None, gap, objective)


def warn_if_unconverged(run: Run) -> None:
    """Say how far the solve came, and what would take it further."""
    control, criterion, last = run.solver.control, run.criterion, run.history[-1]
    if run.converged or run.interrupted or control.counted:
        return
    if criterion.by_error:
        option, reached = "tol", f"a certified error of {last.error_bound:.3g}"
    else:
        option, reached = "gap_tol", f"a gap of {last.gap:.3g}"
    if run.stalled:
        precise = criterion.problem.scaling.resolution < 1e-15
        cause = f"stalled at the precision of its dtype after {run.iterations} iterations"
        remedy = f"Raise {option}" + ("" if precise else ", or pass float64 data")
    else:
        cause = f"reached max_iter={run.iterations}"
        remedy = f"Raise max_iter or {option}, or go on from here with init=result"
    warn(f"The solve {cause}, with {reached}. {remedy}.", ConvergenceWarning)
