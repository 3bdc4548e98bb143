"""The primal-dual method of Chambolle and Pock (2011), accelerated where the data term allows.

Their primal step tau is 1 / inertia here, and their dual step sigma is inertia / |D|^2, times a
constant. Their extrapolation theta is scaled by the foresight. The constants were chosen by
iteration counts on photographs, cartoons and volumes, at several weights and tolerances; none of
them bears on the certificate.
"""

import numpy as np

from gputv._backends.base import Backend
from gputv._backends.reference.iteration import Schedule
from gputv._base.arrays import Flags, Host, clamp, epsilon
from gputv._base.options import Control
from gputv._problem.certificate import Certificate, Sums
from gputv._problem.problem import NEGLIGIBLE, Problem, State
from gputv._solvers.base import StencilSolver

# tau * sigma * |D|^2 at theta = 1, where the paper has 1. It is stable up to 4 / (1 + 2 theta).
_STEP_PRODUCT = 1.3
# So an accelerated solve starts with little extrapolation and nearly three times the dual step,
# which saves a quarter of its iterations. Only extrapolation damps the ripple of rounding, though,
# and convergence rests on it, so it grows to the paper's in about this many iterations.
_FIRST_FORESIGHT, _SHORT_SIGHTED = 0.05, 800
# Below this modulus of convexity, balancing beats accelerating.
_WEAK = 0.2


class PrimalDual(StencilSolver):
    """Strongly convex items follow Algorithm 2, whose inertia grows by gamma in each iteration.

    The others follow Algorithm 1, with an inertia that each check adjusts.
    """

    name = "primal-dual"
    restless = _SHORT_SIGHTED  # which is also time enough to balance the inertia

    def __init__(self, problem: Problem, backend: Backend, control: Control) -> None:
        super().__init__(problem, backend, control)
        self.accelerated = problem.convexity >= _WEAK
        # The dual is of the size of the weight, and the primal moves by a fraction of its range.
        natural = 8 * problem.weight * problem.variation.norm_squared**0.5
        self.natural = self.balanced = clamp(natural, 1e-12, 1e3)
        self.planned = b""  # which items were active in the last plan
        if not self.accelerated.all():
            self.stride = 1.35

    @classmethod
    def preferred(cls, problem: Problem, backend: Backend) -> bool:
        return True

    def review(self, state: State, proof: Certificate, active: Flags) -> None:
        problem, accelerated = self.problem, self.accelerated
        if self.done and not accelerated.all():
            self.balanced = self._rebalanced(proof.sums)
        elif self.planned == active.tobytes():
            return
        self.planned = active.tobytes()
        # Beyond this inertia, rounding would swallow the primal's steps.
        ceiling = 0.3 / epsilon(problem.data) ** 0.5 * problem.convexity
        per_inertia = _STEP_PRODUCT / problem.variation.norm_squared
        self.iteration.plan(
            Schedule(
                inertia=np.where(accelerated, 0.1 * problem.convexity, self.balanced),
                growth=np.where(accelerated, 0.28 * problem.convexity, 0.0),
                ceiling=np.where(accelerated, ceiling, self.balanced),
                # The data term damps the primal like more inertia, which allows a longer step too.
                step=np.where(accelerated, 1.15 * problem.convexity * per_inertia, 0.0),
                step_per_inertia=per_inertia,
                foresight=np.where(accelerated, _FIRST_FORESIGHT, 1.0),
                foresight_growth=1 / _SHORT_SIGHTED,
                active=active,
            )
        )

    def _rebalanced(self, sums: Sums) -> Host:
        """More inertia where the dual holds the gap open, less where the primal lags.

        A lagging primal shows in the misfit's gap: to second order where the data term is smooth.
        Where it has a kink or is missing, it shows to first order and in proportion to the box,
        which outliers can make far wider than the primal.
        """
        smooth = (self.problem.least_fidelity >= NEGLIGIBLE) & (not self.problem.noise.kinked)
        filled = (3 * np.sqrt(sums.primal / self.problem.units.elements)).clip(1e-6, 1)
        lag = sums.misfit_gap * np.where(smooth, 2.0, filled / 4)
        lead = (sums.variation_gap + 1e-150) / (lag + 1e-150)
        inertia = self.balanced * (lead**0.3).clip(0.5, 2)
        return np.asarray(inertia.clip(self.natural / 100, self.natural * 1e4))
