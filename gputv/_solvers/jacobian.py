"""Derivatives of the minimiser u(f, w), by differentiating the conditions that it meets.

    u = f - D'p,    p = w Du / max(|Du|, huber)    in each group where that is not 0 / 0.

So a change g of the data changes u by  J g = g - D'd,  where d solves

    (P D D' P + C) d = P D g.

The compliance C is max(|Du|, huber) / w. Where the dual is saturated it can only turn, and P
removes the part of a vector along it; elsewhere P is the identity. J is symmetric, so J g is also
the data's gradient for a cotangent g, and the weight's is  -<D J g, p / w>  in each group.
"""

import math
from dataclasses import replace

import numpy as np

from gputv._backends.base import Backend
from gputv._backends.reference.descent import Iterate
from gputv._base.arrays import Array, Host, at_least_tiny, epsilon, on_device_of, to_host
from gputv._base.errors import ConvergenceWarning, warn
from gputv._problem.problem import Problem, State

_SATURATED = 8  # epsilons from its sphere, within which a dual lies on it, as in the certificate
_SLACK = 1e12  # the compliance of a group of weight 0, which carries nothing
# An inexact answer has some groups on the wrong side of saturation. That puts an error of up to
# about this many times its own into J g, so solving for that more exactly gains nothing. Where the
# dual cannot turn, the regions are right long before the answer is, and so J g can be.
_TOL_IF_TURNING, _TOL_ON_EDGES = 10, 0.01
_LEAST_TOL = 100  # epsilons; below this, conjugate gradients on a singular system drift
_CHECK_EVERY = 4  # steps, since a check waits for the device
_WINDOW = 4  # the error is estimated from what the last 1 / _WINDOW of the steps gained
_MOST_STEPS = 50_000


class Jacobian:
    """The derivatives at a solved state of a plain, isotropic or anisotropic problem."""

    def __init__(self, problem: Problem, state: State, backend: Backend) -> None:
        self.problem, self.backend = problem, backend
        xp, regularizer, radius = problem.xp, problem.regularizer, problem.radius
        # An inexact u has a ripple on its flat regions, so Du = 0 is no test of flatness. But
        # p + Du leaves the ball only where u truly has an edge, and by |Du|.
        pushed = regularizer.gradient(state.primal)
        pushed += state.dual
        length = xp.sqrt(regularizer.squares(pushed))
        slope = xp.maximum(length - radius, problem.threshold)
        self.saturated = length - problem.threshold >= radius * (1 - _SATURATED * epsilon(length))
        self.compliance = xp.where(radius * _SLACK > slope, slope, _SLACK * at_least_tiny(radius))
        self.compliance /= at_least_tiny(radius)
        pushed /= at_least_tiny(radius + slope)
        self.direction = pushed  # p / w, with its limit where w is 0
        self.steps = 0

    def times(self, vector: Array, accuracy: Host | float) -> Array:
        """J times a contiguous array like the primal, which this uses up.

        `accuracy` is the error of the state, relative to its distance from the data.
        """
        problem, regularizer = self.problem, self.problem.regularizer
        on_edges = regularizer.is_edgewise and vector.shape[1] == 1
        has_regions = on_edges and not (problem.huber.any() or regularizer.periodic)
        if has_regions and isinstance(vector, np.ndarray):  # they are found on the host
            return self._averaged(vector)
        tol = accuracy * (_TOL_ON_EDGES if on_edges else _TOL_IF_TURNING)
        return self._by_conjugate_gradients(vector, np.maximum(tol, _LEAST_TOL * epsilon(vector)))

    def weight_gradient(self, product: Array) -> Array:
        """From J g, the gradient in each site's weight, as (items, 1, *places)."""
        xp, regularizer = self.problem.xp, self.problem.regularizer
        terms = regularizer.gradient(product)
        terms *= self.direction
        terms *= regularizer.share(product) * -(regularizer.unit * regularizer.strength)
        return xp.sum(terms, axis=(1, 2, 3))[:, None, ...]

    def _averaged(self, vector: Array) -> Array:
        """A saturated edge cannot turn, so J averages over the regions between such edges."""
        problem = replace(self.problem, weight=np.ones(self.problem.items), weight_map=None)
        cuts = self.saturated.astype(vector.dtype)  # a dual that fills its balls just there
        return self.backend.bind(problem).merge(vector, cuts, None)

    def _by_conjugate_gradients(self, vector: Array, tol: Host) -> Array:
        problem, xp, zeros = self.problem, self.problem.xp, self.backend.zeros
        normal, compliance = self.backend.load(self.direction), self.backend.load(self.compliance)
        normal *= xp.astype(self.saturated, normal.dtype)
        residual, search = (zeros(problem.dual_shape, vector) for _ in range(2))
        product = zeros(vector.shape, vector)
        iterate = Iterate(normal, compliance, residual, search, vector, product)
        descent = self.backend.bind(problem).descent(iterate)
        # From zeros, a step of -1 with g as its change leaves g and its residual.
        active = np.ones(problem.items, bool)
        size, squares = descent.descend(on_device_of(vector, -1.0 * active, xp.float64))
        least = _LEAST_TOL * epsilon(vector) * to_host(squares) ** 0.5  # for a J g of all but 0
        memory, gains = 0 * size, []
        while active.any() and self.steps < _MOST_STEPS:
            moving, gained = on_device_of(size, 1.0 * active), 0.0
            for _ in range(_CHECK_EVERY):
                length = moving * size / at_least_tiny(descent.turn(moving * memory))
                before, (size, squares) = size, descent.descend(length)
                memory, gained = size / at_least_tiny(before), gained + length * before
            self.steps += _CHECK_EVERY
            # The squared error of J g is at most the sum of all gains to come (Hestenes, Stiefel).
            gains.append(to_host(gained))
            recent = np.sum(gains[-math.ceil(len(gains) / _WINDOW) :], axis=0)
            active &= recent**0.5 > np.maximum(tol * to_host(squares) ** 0.5, least)
        if active.any():
            warn(f"The gradient has not converged in {self.steps} steps.", ConvergenceWarning)
        return product
