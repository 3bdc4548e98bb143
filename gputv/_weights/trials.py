"""Solves at one weight after another, each from the last, and the searches that ask for them."""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from gputv._backends.base import Backend
from gputv._base.arrays import Array, Host, item_sums
from gputv._base.options import Control
from gputv._problem.problem import Problem
from gputv._solvers.loop import minimise, start
from gputv._solvers.start import cold_start, try_constant

Search: TypeAlias = Generator[float, float, float]
"""One item's search: it yields the logarithm of a weight, is sent its score, and returns one."""


class Trial:
    """A problem whose weight changes. Weights are in the solvers' units, and above 0."""

    def __init__(self, problem: Problem, backend: Backend, control: Control) -> None:
        self.problem, self.backend, self.control = problem, backend, control
        self.state = cold_start(problem, backend)
        self.weight: Host | None = None

    def solve(self, weight: Host) -> Array:
        """The answer at this weight. The next call overwrites it."""
        problem = replace(self.problem, weight=weight)
        if self.weight is not None:
            self.state.dual *= problem.for_dual(weight / self.weight)
        self.weight = weight
        try_constant(problem, self.state)
        minimise(start(problem, self.backend, self.control), self.state)
        return self.state.primal


def run_searches(searches: list[Search], score: Callable[[Host], Host]) -> Host:
    """Each item's weight. The searches go in step, so that a round is one solve of the batch."""
    asked = np.array([next(search) for search in searches])
    found = np.empty_like(asked)
    going = dict(enumerate(searches))
    while going:
        scores = score(np.exp(asked))
        for item, search in list(going.items()):
            try:
                asked[item] = search.send(float(scores[item]))
            except StopIteration as end:
                found[item] = end.value
                del going[item]
    return np.asarray(np.exp(found))


def count_known(problem: Problem) -> Host:
    """How many elements of each item are neither missing nor pinned, but at least 1."""
    if problem.fidelity is None:
        return np.full(problem.items, float(np.prod(problem.data.shape[1:])))
    known = problem.xp.astype(problem.fidelity > 0, problem.data.dtype)
    return np.maximum(item_sums([known])[:, 0], 1.0)


def squared_residual(problem: Problem, primal: Array) -> Array:
    """c (u - f)^2, whose mean over the known elements is sigma^2 if u is the clean data."""
    squares = primal - problem.data
    squares *= squares
    return squares if problem.fidelity is None else squares * problem.fidelity
