"""The weight at which the RMS of ``data - answer`` equals the noise level.

Section 6 of Getreuer scales the weight by sigma / RMS, and damps that for Laplace noise. The RMS
grows with the weight, so a secant search that keeps a bracket needs fewer solves and no damping.
"""

import math

import numpy as np

from gputv._backends.base import Backend
from gputv._base.arrays import Host, item_sums
from gputv._base.options import Control
from gputv._problem.problem import Problem
from gputv._weights.trials import Search, Trials, run_searches, weighted_squares

_MAX_ITER = 5000
_MATCH = 0.002  # the relative miss that ends the search
_MOST_TRIALS = 40
# The search runs over the logarithm of the weight.
_LONGEST_STRIDE = math.log(3.0)
_LARGEST_WEIGHT = math.log(1e12)  # data that it leaves unmoved is constant
_NARROWEST_BRACKET = 1e-3  # with Laplace noise the RMS can jump across sigma


def discrepancy_weight(problem: Problem, backend: Backend, sigma: Host, start: Host) -> Host:
    """Each item's matching weight, searched from `start`. Everything is in the solvers' units."""
    trials, count = Trials(problem, backend, Control(max_iter=_MAX_ITER)), _count_known(problem)

    def miss(weight: Host) -> Host:
        squares = item_sums([weighted_squares(trials.residual(weight), problem.fidelity)])[:, 0]
        return np.asarray(np.sqrt(np.maximum(squares, 0) / count) / sigma - 1)

    return run_searches([_find_zero(math.log(weight)) for weight in start], miss)


def _count_known(problem: Problem) -> Host:
    """How many elements of each item are neither missing nor pinned, but at least 1."""
    if problem.fidelity is None:
        return np.full(problem.items, float(np.prod(problem.data.shape[1:])))
    return np.maximum(
        item_sums([problem.xp.sign(problem.xp.maximum(problem.fidelity, 0.0))])[:, 0], 1.0
    )


def _find_zero(start: float) -> Search:
    """Where a rising miss is 0, or else where it stops coming closer."""
    points = [(start, (yield start))]
    idle = 0
    while abs(points[-1][1]) > _MATCH and len(points) < _MOST_TRIALS:
        here, miss = points[-1]
        if here > _LARGEST_WEIGHT:
            break
        slope = 0.4 * (miss + 1)  # typical of pictures
        if len(points) > 1:
            slope = (miss - points[-2][1]) / (here - points[-2][0])
        stride = -miss / max(slope, abs(miss) / _LONGEST_STRIDE)
        below = max((x for x, y in points if y < 0), default=-math.inf)
        above = min((x for x, y in points if y > 0), default=math.inf)
        if above - below < _NARROWEST_BRACKET:
            break
        if math.isfinite(above - below):
            # The zero is bracketed. Bisect where the secant is slow or leaves the bracket.
            slow = abs(miss) > 0.5 * abs(points[-2][1])
            if slow or not below < here + stride < above:
                stride = (below + above) / 2 - here
        else:
            # Give up after two strides that change nothing: the answer is flat, or the bounds alone
            # move it further than sigma. An answer that has not yet moved at all says neither.
            still = len(points) > 1 and slope < 1e-3 * (miss + 1) and miss > -0.999
            idle = idle + 1 if still else 0
            if idle == 2:
                return points[-2][0]
        points.append((here + stride, (yield here + stride)))
    return min(reversed(points), key=lambda point: abs(point[1]))[0]
