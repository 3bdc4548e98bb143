"""The iteration that the fused kernels run, written against the Array API.

    primal  <-  argmin over the box of  misfit + <D'dual, .> + inertia / 2 |. - primal|^2
    ahead   <-  primal + extrapolation * (its change)
    dual    <-  dual + step * D ahead, brought back into its balls

With inertia 1 / tau this is the primal-dual method of Chambolle and Pock. With inertia 0 it is
projected gradient on the dual or, with the other normalisation, Chambolle's fixed point.
Twins: kernels/schedule.h, `primal_update` in kernels/noise.h, `DualUpdate` in kernels/site.h.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gputv._base.arrays import Array, Flags, Host, clamp, leading, nonzero
from gputv._problem.problem import Problem, State


@dataclass(frozen=True)
class Schedule:
    """The step sizes, each one number or one for each item.

    `steps_at` gives those of an iteration. The inertia grows up to its ceiling, and the foresight,
    the part of the full extrapolation that is taken, up to 1. `step_per_inertia` is for a
    foresight of 1: the less of it, the longer the dual step that is stable.
    """

    inertia: Host | float = 0.0
    growth: Host | float = 0.0
    ceiling: Host | float = 0.0
    step: Host | float = 0.0
    step_per_inertia: Host | float = 0.0
    foresight: Host | float = 1.0
    foresight_growth: Host | float = 0.0
    active: Flags | bool = True  # finished items may be left as they are
    fixed_point: bool = False
    alternate: bool = False  # even iterations move the first group of the dual, odd the second

    def table(self, problem: Problem) -> Host:
        """A row for each item, in the order of `Item` in kernels/schedule.h."""
        inertias = self.inertia, self.growth, self.ceiling
        steps = self.step, self.step_per_inertia, self.foresight, self.foresight_growth
        columns = problem.weight, problem.huber, *inertias, *steps, self.active
        table = np.empty((problem.items, len(columns)))
        for index, column in enumerate(columns):
            table[:, index] = column
        return table


def steps_at(row: Sequence[Any], number: int, minimum: Any = min) -> tuple[Any, Any, Any]:
    """The inertia, extrapolation and dual step of an iteration, from a table's row or columns."""
    _, _, start, growth, ceiling, step, per_inertia, foresight, foresight_growth, _ = row
    inertia, following = (minimum(start + growth * float(n), ceiling) for n in (number, number + 1))
    foresight = minimum(foresight + foresight_growth * float(number), 1.0)
    extrapolation = foresight * inertia / (following + 1e-36)
    return inertia, extrapolation, step + per_inertia * following * (3 / (1 + 2 * foresight))


class Iteration(Protocol):
    """The step "iteration" of a backend."""

    def plan(self, schedule: Schedule) -> None:
        """Take these step sizes from now on."""

    def advance(self, state: State, first: int, count: int) -> None:
        """Run the iterations numbered from `first`, without waiting for the device."""


class ArrayIteration:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def plan(self, schedule: Schedule) -> None:
        self.schedule = schedule
        table = leading(self.problem.data[None, ...], schedule.table(self.problem).T)
        self.columns = self.problem.xp.unstack(table)
        if schedule.alternate:
            self.turns = [leading(self.problem.radius, turn[None]) for turn in np.eye(2)]

    def advance(self, state: State, first: int, count: int) -> None:
        for number in range(first, first + count):
            inertia, extrapolation, step = steps_at(self.columns, number, self.problem.xp.minimum)
            pull = self.problem.variation.adjoint(state.dual)
            before = state.primal
            state.primal = primal_step(self.problem, before, pull, inertia)
            ahead = state.primal + extrapolation * (state.primal - before)
            dual_step = step[:, None, None, ...]
            if self.schedule.alternate:
                dual_step = dual_step * self.turns[number % 2]
            state.dual = self._dual_step(state.dual, ahead, dual_step)

    def _dual_step(self, dual: Array, ahead: Array, step: Array) -> Array:
        problem, xp = self.problem, self.problem.xp
        variation, radius, huber = problem.variation, problem.radius, problem.threshold
        gradient = variation.gradient(ahead)
        dual = variation.cone(dual + step * gradient)
        if self.schedule.fixed_point:
            magnitude = xp.maximum(xp.sqrt(variation.squares(variation.cone(gradient))), huber)
            return dual * (radius / nonzero(radius + step * magnitude))
        least = nonzero(radius + step * huber)
        return dual * (radius / xp.maximum(xp.sqrt(variation.squares(dual)), least))


def primal_step(problem: Problem, primal: Array, pull: Array, inertia: Array) -> Array:
    """The minimiser over the box of ``misfit + <pull, x> + inertia / 2 |x - primal|^2``."""
    if problem.plain:
        return primal + (problem.data - primal - pull) / (inertia + 1.0)
    return confine(problem, problem.noise.step(primal, pull, problem.datum, inertia))


def confine(problem: Problem, primal: Array) -> Array:
    """The nearest primal that lies in the box and keeps the pinned elements."""
    primal = clamp(primal, problem.datum.low, problem.datum.high)
    if problem.fidelity is None:
        return primal
    return problem.xp.where(problem.fidelity < 0, problem.data, primal)
