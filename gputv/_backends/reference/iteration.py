"""The iteration that the fused kernels run, written against the Array API.

    primal        <-  argmin over the box of  misfit + <D'dual, .> + |. - primal|^2 / (2 tau)
    extrapolated  <-  primal + theta * (its change)
    dual          <-  dual + sigma * D extrapolated, brought back into its balls

This is the primal-dual method of Chambolle and Pock. With 1 / tau = 0 it is projected gradient on
the dual or, with the other normalisation, Chambolle's fixed point. The kernels' arithmetic is
kernels/schedule.h, `primal_update` in kernels/data_terms.h and `DualUpdate` in kernels/site.h.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gputv._base.arrays import Array, Flags, Host, at_least_tiny, broadcast_items
from gputv._problem.problem import Problem, State


@dataclass(frozen=True)
class Schedule:
    """The step sizes, each one number or one for each item.

    In each iteration 1 / tau grows by `gamma`, and `theta` by `theta_growth` up to 1. The dual step
    is ``sigma + sigma_tau / tau`` at theta = 1, and longer where a smaller theta keeps that stable.
    """

    inverse_tau: Host | float = 0.0
    gamma: Host | float = 0.0
    max_inverse_tau: Host | float = 0.0
    sigma: Host | float = 0.0
    sigma_tau: Host | float = 0.0
    theta: Host | float = 1.0
    theta_growth: Host | float = 0.0
    active: Flags | bool = True  # finished items may be left as they are
    fixed_point: bool = False
    alternate: bool = False  # even iterations move the first group of the dual, odd the second

    def table(self, problem: Problem) -> Host:
        """A row for each item, in the order of `Item` in kernels/schedule.h."""
        primal_steps = self.inverse_tau, self.gamma, self.max_inverse_tau
        steps = self.sigma, self.sigma_tau, self.theta, self.theta_growth
        columns = problem.weight, problem.huber, *primal_steps, *steps, self.active
        table = np.empty((problem.items, len(columns)))
        for index, column in enumerate(columns):
            table[:, index] = column
        return table


def steps_at(row: Sequence[Any], number: int, minimum: Any = min) -> tuple[Any, Any, Any]:
    """An iteration's 1 / tau, extrapolation and sigma, from a table's row or columns."""
    _, _, start, gamma, max_inverse_tau, sigma, sigma_tau, theta, theta_growth, _ = row
    inverse_tau = minimum(start + gamma * float(number), max_inverse_tau)
    following = minimum(start + gamma * float(number + 1), max_inverse_tau)
    theta = minimum(theta + theta_growth * float(number), 1.0)
    extrapolation = theta * inverse_tau / (following + 1e-36)
    return inverse_tau, extrapolation, sigma + sigma_tau * following * (3 / (1 + 2 * theta))


class Iteration(Protocol):
    def set_schedule(self, schedule: Schedule) -> None:
        """Take these step sizes from now on."""

    def advance(self, state: State, first: int, count: int) -> None:
        """Run the iterations numbered from `first`, without waiting for the device."""


class ArrayIteration:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.xp = problem, problem.xp

    def set_schedule(self, schedule: Schedule) -> None:
        self.schedule = schedule
        table = broadcast_items(self.problem.data[None, ...], schedule.table(self.problem).T)
        self.columns = self.problem.xp.unstack(table)
        if schedule.alternate:
            self.turns = [broadcast_items(self.problem.radius, turn[None]) for turn in np.eye(2)]

    def advance(self, state: State, first: int, count: int) -> None:
        for number in range(first, first + count):
            inverse_tau, extrapolation, sigma = steps_at(self.columns, number, self.xp.minimum)
            minus_div = self.problem.regularizer.adjoint(state.dual)
            before = state.primal
            state.primal = primal_step(self.problem, before, minus_div, inverse_tau)
            extrapolated = state.primal + extrapolation * (state.primal - before)
            dual_step = sigma[:, None, None, ...]
            if self.schedule.alternate:
                dual_step = dual_step * self.turns[number % 2]
            state.dual = self._dual_step(state.dual, extrapolated, dual_step)

    def _dual_step(self, dual: Array, extrapolated: Array, sigma: Array) -> Array:
        problem, xp = self.problem, self.problem.xp
        regularizer, radius, huber = problem.regularizer, problem.radius, problem.threshold
        gradient = regularizer.gradient(extrapolated)
        dual = regularizer.cone(dual + sigma * gradient)
        if self.schedule.fixed_point:
            magnitude = xp.maximum(xp.sqrt(regularizer.squares(regularizer.cone(gradient))), huber)
            return dual * (radius / at_least_tiny(radius + sigma * magnitude))
        least = at_least_tiny(radius + sigma * huber)
        return dual * (radius / xp.maximum(xp.sqrt(regularizer.squares(dual)), least))


def primal_step(problem: Problem, primal: Array, minus_div: Array, inverse_tau: Array) -> Array:
    """The minimiser over the box of ``misfit + <minus_div, x> + |x - primal|^2 / (2 tau)``."""
    if problem.plain:
        return primal + (problem.data - primal - minus_div) / (inverse_tau + 1.0)
    return problem.confine(problem.data_term.prox(primal, minus_div, problem.datum, inverse_tau))
