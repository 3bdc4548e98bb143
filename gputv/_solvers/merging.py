"""Tries the primal with its flat regions merged, at a check."""

from functools import partial

import numpy as np

from gputv._arrays import Array, leading
from gputv._backends.base import Backend
from gputv._models import regions
from gputv._models.certificate import Measure, Sums, certify
from gputv._models.iteration import confine
from gputv._models.problem import Problem, State


class Merger:
    def __init__(self, problem: Problem, backend: Backend, gap: Measure) -> None:
        self.problem, self.gap = problem, gap
        fused = backend.step("merge", problem)
        self.merge: regions.Merge = fused or partial(regions.merge, problem)

    def improve(self, state: State, plain: Sums) -> Sums:
        """Give each item the merged primal if that lowers its gap. The old array is unchanged."""
        problem = self.problem
        candidate = State(self._candidate(state), state.dual)
        merged = self.gap(candidate)
        better = certify(problem, merged).gap < certify(problem, plain).gap
        if not better.any():
            return plain
        if not better.all():
            chosen = leading(state.primal, better)
            candidate.primal[...] = problem.xp.where(chosen, candidate.primal, state.primal)
        state.primal = candidate.primal
        return Sums(*np.where(better, merged, plain))

    def _candidate(self, state: State) -> Array:
        problem = self.problem
        mass = problem.fidelity if np.all(problem.convexity > 0) else None
        means = self.merge(state.primal, state.dual, mass)
        return confine(problem, means) if problem.bounded else means
