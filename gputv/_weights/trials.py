"""Solves at one weight after another, each from the last, and the searches that ask for them."""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from gputv._backends.base import Backend
from gputv._base.arrays import Array, Host
from gputv._base.errors import collected
from gputv._base.options import Control, Model
from gputv._plan.layout import Layout
from gputv._plan.repeated import RepeatedPlan
from gputv._problem.problem import Problem

Search: TypeAlias = Generator[float, float, float]
"""One item's search: it yields the logarithm of a weight, is sent its score, and returns one."""


class Trials(RepeatedPlan):
    """A plan for one problem that is already built. Only its weight changes.

    It stays in the solvers' units, where each item has a scale of its own: so one tolerance suits
    a whole batch, and the squares of the data neither overflow nor vanish.
    """

    def __init__(self, problem: Problem, backend: Backend, control: Control) -> None:
        shape = tuple(problem.data.shape)
        layout = Layout(shape, tuple(range(2, len(shape))), channel_axis=1)
        super().__init__(layout, problem.regularizer, problem.data, Model(), control, backend)
        self.control = replace(control, multiscale=False, answer_only=True)
        self.unweighted = problem

    def residual(self, weight: Host) -> Array:
        """The answer less the data, at each item's weight."""
        with collected():  # a trial that falls short of its tolerance is still a guide
            change = self.answer(self.unweighted.data, weight.reshape(self.layout.item_shape))
        change -= self.unweighted.data
        return change

    def build(self, data: Array, weights: Host | None = None, precise: bool = False) -> Problem:
        return self.unweighted if weights is None else replace(self.unweighted, weight=weights)

    def export(self, primal: Array, scaling: object = None) -> Array:
        return primal

    def _convert(self, old: Problem) -> float:
        return 0.0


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


def weighted_squares(residual: Array, fidelity: Array | None) -> Array:
    """c (u - f)^2, in place. Its mean over the known elements is sigma^2 if u is clean."""
    residual *= residual
    if fidelity is not None:
        residual *= fidelity
    return residual
