"""Tries the primal with its flat regions merged, at a check."""

from functools import partial

import numpy as np

from gputv._backends.base import Backend
from gputv._backends.reference import regions
from gputv._backends.reference.iteration import confine
from gputv._base.arrays import leading
from gputv._problem.certificate import Measure, Sums, certify
from gputv._problem.problem import Problem, State


class Merger:
    def __init__(self, problem: Problem, backend: Backend, gap: Measure) -> None:
        self.problem, self.gap = problem, gap
        fused = backend.step("merge", problem)
        self.merge: regions.Merge = fused or partial(regions.merge, problem)

    def improve(self, state: State, plain: Sums) -> Sums:
        """Give each item the merged primal if that lowers its gap. `plain` are its sums."""
        problem = self.problem
        mass = problem.fidelity if problem.has_bound else None
        means = self.merge(state.primal, state.dual, mass)
        candidate = State(confine(problem, means) if problem.bounded else means, state.dual)
        return keep_better(problem, state, plain, candidate, self.gap(candidate))


def keep_better(
    problem: Problem, state: State, sums: Sums, candidate: State, its_sums: Sums
) -> Sums:
    """Give `state` the candidate's items of smaller gap. Its old arrays are not changed."""
    better = certify(problem, its_sums).gap < certify(problem, sums).gap
    if not better.any():
        return sums
    if not better.all():
        for new, old in ((candidate.primal, state.primal), (candidate.dual, state.dual)):
            new[...] = problem.xp.where(leading(new, better), new, old)
    state.primal, state.dual = candidate.primal, candidate.dual
    return Sums(*np.where(better, its_sums, sums))
