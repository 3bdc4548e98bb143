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

from gputv._arrays import Array, Host, epsilon, item_sums, leading, to_host
from gputv._backends.base import Backend
from gputv._models.certificate import Certificate, Sums, certify, measure
from gputv._models.iteration import ArrayIteration, Iteration, Schedule
from gputv._models.problem import Problem, State
from gputv._options import Control
from gputv._solvers.driver import minimise
from gputv._solvers.multiscale import head_start
from gputv._solvers.start import cold_start

_START_ITERATIONS = 5000
_UNBOUNDED = 1e9  # neither part need stay within the data's range


class Splitting:
    """`cartoon` holds u and `gain` times p; `residual` holds r and q.

    The shared iteration has an inertia of at least 1, and u needs less: hence the gain.
    """

    def __init__(self, problem: Problem, texture_weight: Host, backend: Backend, gap_tol: float) -> None:
        self.data, self.backend, self.gap_tol = problem.data, backend, gap_tol
        problem = replace(problem, box=np.ones_like(problem.box) * [-_UNBOUNDED, _UNBOUNDED])
        # Denoising with one weight and then the other is the answer if either is 0 or huge.
        self.for_residual = replace(problem, data=backend.load(self.data), weight=texture_weight)
        self.residual = self._denoised(self.for_residual)
        self.for_cartoon = replace(problem, data=backend.load(self.residual.primal))
        self.cartoon = self._denoised(self.for_cartoon)
        self.energy = item_sums([(self.data - self.residual.primal) ** 2])[:, 0] / 2
        self.residual.primal -= self.cartoon.primal
        self._plan()

    def _denoised(self, problem: Problem) -> State:
        state = cold_start(problem, self.backend)
        control = Control(gap_tol=max(self.gap_tol / 5, 1e-9), max_iter=_START_ITERATIONS)
        head_start(problem, state, self.backend, control)
        minimise(problem, state, self.backend, control)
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
        """The first and last terms of the gap are those of denoising f - v."""
        dual = self.cartoon.dual / self.dual_gain
        self.for_cartoon.data[...] = self.data - self.texture()
        problem, eps = self.for_residual, epsilon(self.data)
        proof = certify(self.for_cartoon, self._sums(self.for_cartoon, self.cartoon.primal, dual))
        sums = self._sums(problem, self._pull(dual), self.residual.dual)
        # The rounding of p leaves a ripple on r, whose variation counts towards the gap.
        ripple = 4 * eps * np.sqrt(problem.units.elements * proof.sums.dual)
        gap = proof.gap + sums.variation_gap * (1 + 64 * eps)
        # Where the texture takes all but a constant, the least objective is 0. Then the objective
        # itself is a gap, and the texture's energy is the yardstick.
        whole = np.maximum(proof.objective, self._cartoon_energy()) <= self.gap_tol * self.energy
        return proof._replace(
            gap=np.where(whole, proof.objective, gap),
            objective=np.where(whole, self.energy, proof.objective),
            floor=proof.floor + problem.weight * problem.variation.norm_squared * ripple,
        )

    def _cartoon_energy(self) -> Host:
        cartoon, sites = self.cartoon.primal, tuple(range(2, self.data.ndim))
        mean = self.for_cartoon.xp.mean(cartoon, axis=sites, keepdims=True)
        return item_sums([(cartoon - mean) ** 2])[:, 0] / 2

    def _sums(self, problem: Problem, primal: Array, dual: Array) -> Sums:
        fused, state = self.backend.step("gap", problem), State(primal, dual)
        return fused(state) if fused else measure(problem, state)
