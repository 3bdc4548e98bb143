"""The accelerated primal-dual method: Algorithm 2 of Chambolle and Pock (2011).

Their primal step tau is 1 / inertia here, and their dual step sigma is inertia / |D|^2. Their
acceleration makes the inertia grow by gamma in each iteration, up to terms that vanish; here it
grows by exactly that, which leaves the kernels without state.
"""

import numpy as np

from gputv._arrays import Flags, epsilon
from gputv._models.certificate import Certificate
from gputv._models.iteration import Schedule
from gputv._models.problem import State
from gputv._solvers.base import StencilSolver


class PrimalDual(StencilSolver):
    name = "primal-dual"

    @classmethod
    def preferred(cls, problem: object, backend: object) -> bool:
        return True

    def review(self, state: State, proof: Certificate, active: Flags) -> None:
        problem = self.problem
        norm = problem.variation.norm_squared
        balance = np.clip(10 * problem.weight * norm**0.5, 1e-6, 1e3)
        convex = problem.convexity > 0
        schedule = Schedule(
            inertia=np.where(convex, 1.0, balance),
            growth=np.where(convex, 0.35 * problem.convexity, 0.01 * balance),
            ceiling=np.where(convex, 0.3 / epsilon(problem.data) ** 0.5, 30 * balance),
            step_per_inertia=1 / norm,
            active=active,
        )
        self.iteration.plan(schedule)
