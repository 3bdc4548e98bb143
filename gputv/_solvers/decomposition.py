"""Cartoon and texture: (5.8) of Chambolle, Levine and Lucier, after Aujol and others.

    minimise   |f - u - v|^2 / 2  +  weight * TV(u)    over u and v = D'q, |q| <= texture_weight

With the residual r and the cartoon's dual p, this is the saddle point of

    <D u, p>  +  <r, f - u - D'q>  -  |r|^2 / 2,

whose variables form the chain p - u - r - q. The paper alternates whole solves, (5.9) and (5.10).
Here each half takes one step of the shared iteration in turn, which is a primal-dual method on the
chain. For any u and feasible p and q, with r = D'p, the duality gap is

    (weight TV(u) - <D u, p>)  +  (texture_weight TV(r) - <D r, q>)  +  |f - u - v - r|^2 / 2.
"""

from dataclasses import replace

import numpy as np

from gputv._arrays import Array, Host, item_sums, leading, to_host
from gputv._backends.base import Backend
from gputv._models.certificate import Certificate, certify, measure
from gputv._models.iteration import ArrayIteration, Iteration, Schedule
from gputv._models.problem import Problem, State
from gputv._options import Control
from gputv._solvers.driver import minimise
from gputv._solvers.start import cold_start, flatten

_START = Control(gap_tol=2e-5, max_iter=2000)
_UNBOUNDED = 1e9  # neither part need stay within the data's range


class Splitting:
    """`cartoon` holds u and `gain` times p; `residual` holds r and q.

    The shared iteration has an inertia of at least 1, and u needs less: hence the gain.
    """

    def __init__(self, problem: Problem, texture_weight: Host, backend: Backend) -> None:
        self.data, self.backend = problem.data, backend
        problem = replace(problem, box=np.ones_like(problem.box) * [-_UNBOUNDED, _UNBOUNDED])
        # Denoising with one weight and then the other is the answer if either is 0 or huge.
        self.for_residual = replace(problem, data=backend.load(self.data), weight=texture_weight)
        self.residual = self._denoised(self.for_residual)
        self.for_cartoon = replace(problem, data=backend.load(self.residual.primal))
        self.cartoon = self._denoised(self.for_cartoon)
        self.texture_energy = item_sums([(self.data - self.residual.primal) ** 2])[:, 0] / 2
        self.residual.primal -= self.cartoon.primal
        self._plan()

    def _denoised(self, problem: Problem) -> State:
        state = cold_start(problem, self.backend)
        flatten(problem, state)
        minimise(problem, state, self.backend, _START)
        return state

    def _plan(self) -> None:
        """Each step is the ratio of its variables' sizes. Each inertia covers both its links."""
        xp, norm = self.for_cartoon.xp, self.for_cartoon.variation.norm_squared
        p, q = (
            np.maximum(to_host(xp.max(xp.abs(x), axis=tuple(range(1, x.ndim)))), 1e-12).astype(
                float
            )
            for x in (self.cartoon.dual, self.residual.dual)
        )
        r, u = np.minimum(p, 0.5), np.minimum(np.maximum(p / 4, q), 0.5)
        link, cartoon_step, residual_step = r / u, 8 / norm * p / u, 24 / norm * q / r
        gain = 2 / (norm * cartoon_step + link)
        self.gain, self.dual_gain = leading(self.data, gain), self.for_cartoon.for_dual(gain)
        self.cartoon.dual *= self.dual_gain
        gained = replace(self.for_cartoon, weight=gain * self.for_cartoon.weight)
        self.cartoon_step = self._iteration(gained, np.ones_like(gain), gain * cartoon_step)
        inertia = norm * residual_step + 1 / link
        self.residual_step = self._iteration(self.for_residual, inertia, residual_step)

    def _iteration(self, problem: Problem, inertia: Host, step: Host) -> Iteration:
        iteration: Iteration = self.backend.step("iteration", problem) or ArrayIteration(problem)
        iteration.plan(Schedule(inertia=inertia, ceiling=inertia, step=step))
        return iteration

    def advance(self, count: int) -> None:
        """Each half sees the other through its data."""
        target, remainder = self.for_cartoon.data, self.for_residual.data
        for _ in range(count):
            target[...] = self.gain * self.residual.primal
            target += self.cartoon.primal
            remainder[...] = self.data + self.cartoon.primal
            self.cartoon_step.advance(self.cartoon, 0, 1)
            remainder -= 2.0 * self.cartoon.primal  # f less the extrapolated u
            self.residual_step.advance(self.residual, 0, 1)

    def texture(self) -> Array:
        return self._pull(self.residual.dual)

    def _pull(self, dual: Array) -> Array:
        problem = self.for_cartoon
        pull = problem.variation.adjoint(dual)
        if problem.fidelity is not None:
            pull = problem.xp.where(problem.fidelity < 0, 0.0, pull)
        return self.backend.load(pull)

    def certificate(self) -> Certificate:
        """The gap, as the sum of those of two denoising problems."""
        dual = self.cartoon.dual / self.dual_gain
        texture, residual = self.texture(), self._pull(dual)
        self.for_cartoon.data[...] = self.data - texture
        self.for_residual.data[...] = residual + texture
        first = self._certify(self.for_cartoon, State(self.cartoon.primal, dual))
        second = self._certify(self.for_residual, State(residual, self.residual.dual))
        return first._replace(gap=first.gap + second.gap, floor=first.floor + second.floor)

    def _certify(self, problem: Problem, state: State) -> Certificate:
        fused = self.backend.step("gap", problem)
        return certify(problem, fused(state) if fused else measure(problem, state))
