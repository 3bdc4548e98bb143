"""Coordinate ascent on the dual, a colour of edges at a time.

With u = f - D'p / c, the best dual for one edge, all others held, is

    p  <-  project(p + (u_head - u_tail) / (1 / c_tail + 1 / c_head)),

which is (3.11) of the graph paper where c = 1. Kernel: kernels/edge_update.h.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

from gputv._base.arrays import Array, at_least_tiny, namespace
from gputv._problem.problem import Problem, State


class Sweeps(Protocol):
    """Both methods ignore the primal they are given."""

    def sweep(self, state: State, relaxation: float, count: int) -> None:
        """Update every edge `count` times, each time by `relaxation` times the best change."""

    def accelerate(self, state: State, momenta: Sequence[float]) -> None:
        """Before each sweep, go on by its momentum times the change that the last one made."""


def mobility_of(problem: Problem) -> Array | None:
    """1 / fidelity, and 0 for pinned elements. None is 1 everywhere."""
    if problem.fidelity is None:
        return None
    return problem.xp.where(problem.fidelity < 0, 0.0, 1 / at_least_tiny(problem.fidelity))


def primal_of(problem: Problem, dual: Array, mobility: Array | None) -> Array:
    """f - D'p / c."""
    minus_div = problem.regularizer.adjoint(dual)
    return problem.data - (minus_div if mobility is None else mobility * minus_div)


def update_edges(
    ends: tuple[Array, Array],
    dual: Array,
    mobilities: tuple[Array, Array] | None,
    radius: Array,
    scale: float,
    relaxation: float,
) -> tuple[Array, Array, Array]:
    """The new tails, heads and dual of disjoint edges, all shaped (items, channels, *edges)."""
    xp, (tails, heads) = namespace(dual), ends
    step = relaxation / max(2 * scale, 1e-15)
    if mobilities is not None:
        # The channels share one ball, and so one step: that of the most mobile.
        most = xp.max(mobilities[0] + mobilities[1], axis=1, keepdims=True)
        step = relaxation / xp.maximum(scale * most, 1e-15)
    trial = dual + step * (heads - tails)
    if dual.shape[1] == 1:
        trial = xp.minimum(xp.maximum(trial, -radius), radius)
    else:
        size = xp.sqrt(xp.sum(trial * trial, axis=1, keepdims=True))
        trial = trial * (radius / at_least_tiny(xp.maximum(size, radius)))
    change = trial - dual if scale == 1 else scale * (trial - dual)
    if mobilities is None:
        return tails + change, heads - change, trial
    return tails + mobilities[0] * change, heads - mobilities[1] * change, trial


class ArraySweeps(ABC):
    def __init__(self, problem: Problem) -> None:
        self.problem, self.mobility = problem, mobility_of(problem)
        self.previous: Array | None = None

    @abstractmethod
    def sweep_once(self, state: State, relaxation: float) -> None:
        """One sweep in place, from a primal that belongs to the dual."""

    def rebuild(self, state: State) -> None:
        state.primal[...] = primal_of(self.problem, state.dual, self.mobility)

    def sweep(self, state: State, relaxation: float, count: int) -> None:
        self.rebuild(state)
        for _ in range(count):
            self.sweep_once(state, relaxation)

    def accelerate(self, state: State, momenta: Sequence[float]) -> None:
        for momentum in momenta:
            latest = state.dual
            before = latest if self.previous is None else self.previous
            state.dual, self.previous = latest + momentum * (latest - before), latest
            self.sweep(state, 1.0, 1)
