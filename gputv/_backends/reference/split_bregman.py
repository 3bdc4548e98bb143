"""An iteration of split Bregman, Algorithms 5 and 7 of Getreuer, written against the Array API.

He splits off d = D u with a penalty and the Bregman variable b. The dual is p = penalty * (D u + b
- d), as it stands after the shrinkage (45) of d. In its terms a sweep of (47) lowers

    misfit(u + change)  +  <D'p, change>  +  penalty / 2 |D change|^2,

and the update (48) of b and the next shrinkage are together one projection of
p + penalty * D(u + 2 change). So d and b need no arrays. No two sites of a colour are neighbours,
and each takes its own minimiser: first the red ones, then the black. The seam of an odd periodic
axis joins sites of one colour, which then move at once, as in Jacobi.

Algorithm 7 also splits off z = u, which takes the misfit while the sweep of (64) pulls u towards z.
A schedule's `sigma` is the first penalty, and its `inverse_tau` the second.
Kernels: kernels/split_bregman.h.
"""

import numpy as np

from gputv._backends.reference.iteration import ArrayIteration, primal_step, steps_at
from gputv._base.arrays import Array, at_least_tiny, on_device_of
from gputv._problem.problem import Problem, State


class ArraySplitBregman(ArrayIteration):
    """`split` holds z and the second penalty times b^2. Without it the sweep takes the misfit."""

    def __init__(self, problem: Problem, split: State | None) -> None:
        super().__init__(problem)
        grid, self.split = problem.grid, split
        places = np.indices(problem.data.shape[2:], sparse=True)
        self.red = on_device_of(problem.data, sum(places) % 2 == 0, self.xp.bool)
        links = [(at > 0) * 1.0 + (at < at.size - 1) for at in places]
        links = [np.full_like(count, 2.0) for count in links] if grid.periodic else links
        diagonal = sum(grid.sides * k**2 * n for k, n in zip(grid.scale, links, strict=True))
        self.diagonal = on_device_of(problem.data, diagonal)  # of D'D

    def advance(self, state: State, first: int, count: int) -> None:
        problem, xp, grid, split = self.problem, self.xp, self.problem.grid, self.split
        second, _, penalty = steps_at(self.columns, first, xp.minimum)
        inverse_tau = at_least_tiny(penalty * self.diagonal)

        def relaxed(primal: Array, minus_div: Array) -> Array:
            if split is None:
                return primal_step(problem, primal, minus_div, inverse_tau)
            descent = second * (split.primal - primal) - (minus_div + split.dual)
            return primal + descent / (inverse_tau + second)

        for _ in range(count):
            before, minus_div = state.primal, grid.adjoint(state.dual)
            half = xp.where(self.red, relaxed(before, minus_div), before)
            minus_div = minus_div + penalty * grid.adjoint(grid.gradient(half - before))
            state.primal = xp.where(self.red, half, relaxed(before, minus_div))
            if split is not None:  # (61) or (62), and the update of b^2
                split.primal = primal_step(problem, state.primal, -split.dual, second)
                split.dual = split.dual + second * (state.primal - split.primal)
            extrapolated = state.primal + (state.primal - before)
            state.dual = self._dual_step(state.dual, extrapolated, penalty[:, None, None, ...])
