"""The weight that minimises Stein's unbiased estimate of the squared error.

For n known elements with Gaussian noise of variance sigma^2 / c, and the answer u(f),

    sum c (u - f)^2  +  2 sigma^2 sum du_i/df_i  -  n sigma^2

has the mean of sum c (u - clean)^2. The sum of derivatives is measured with a probe b of random
signs, as <b, u(f + step b) - u(f)> / step.
"""

import math
from dataclasses import replace

import numpy as np

from gputv._backends.base import Backend
from gputv._base.arrays import Array, Host, broadcast_items, item_sums, on_device_of
from gputv._base.options import Control
from gputv._problem.problem import Problem
from gputv._weights.trials import Search, Trial, count_known, run_searches, squared_residual

_STEP = 0.1  # of the probe, in sigmas
_TOL = 0.03  # of a trial, in sigmas
_GAP_TOL = 2e-3  # of a trial with a fidelity map
_MAX_ITER = 2000
_PROBED = 8192  # elements that the probes of a small item should cover together
_SEED = 0x5EED_57E1

_MOST_STRIDES = 24
# The search runs over the logarithm of the weight.
_STRIDE = math.log(1.35)  # of the first strides; later ones are a whole bracket
_BRACKET = math.log(2.0)  # the widest over which a parabola fits the risk
_NEGLIGIBLE = 1e-4  # a gain in the mean squared error, in sigma^2


def sure_weight(problem: Problem, backend: Backend, sigma: Host, start: Host) -> Host:
    """Each item's best weight, searched from `start`. Everything is in the solvers' units."""
    if problem.fidelity is None:
        control = Control(tol=_TOL, max_iter=_MAX_ITER, steady=True)
    else:
        control = Control(gap_tol=_GAP_TOL, max_iter=_MAX_ITER, steady=True)
    # With sigma as the unit, one tolerance suits every item.
    problem = replace(
        problem, scaling=replace(problem.scaling, scale=1 / sigma, offset=0 * sigma[:, None])
    )
    count, step = count_known(problem), broadcast_items(problem.data, _STEP * sigma)
    trial, probes = Trial(problem, backend, control), _probes(problem)
    probed = [
        Trial(replace(problem, data=backend.load(problem.data + step * probe)), backend, control)
        for probe in probes
    ]

    def risk(weight: Host) -> Host:
        answer = trial.solve(weight)
        terms = [squared_residual(problem, answer)]
        terms += [(t.solve(weight) - answer) * b for t, b in zip(probed, probes, strict=True)]
        sums = item_sums(terms)
        derivatives = sums[:, 1:].mean(axis=1) / (_STEP * sigma)
        return np.asarray((sums[:, 0] / sigma**2 + 2 * derivatives) / count - 1)

    return run_searches([_descend(math.log(weight)) for weight in start], risk)


def _probes(problem: Problem) -> list[Array]:
    """The same signs for every item, on every device. Small items need more than one probe."""
    shape = problem.data.shape[1:]
    size, source, probes = math.prod(shape), np.random.PCG64(_SEED), []
    for _ in range(min(max(_PROBED // size, 1), 4)):
        words = source.random_raw(size // 64 + 1).astype("<u8")
        signs = 2 * np.unpackbits(words.view(np.uint8), count=size).view(np.int8) - 1
        probe = on_device_of(problem.data, signs.reshape(1, *shape))
        if problem.fidelity is not None:
            probe = problem.xp.where(problem.fidelity > 0, probe, 0.0)
        probes.append(probe)
    return probes


def _descend(start: float) -> Search:
    """Walk downhill until the risk rises, narrow that bracket, and take a parabola's vertex."""
    risks = {start: (yield start)}
    risks[start + _STRIDE] = yield start + _STRIDE
    for strides in range(_MOST_STRIDES):
        best = min(risks, key=risks.__getitem__)
        below = max((x for x in risks if x < best), default=None)
        above = min((x for x in risks if x > best), default=None)
        if below is None or above is None:
            behind = min((x for x in risks if x != best), key=lambda x: abs(x - best))
            if strides and risks[behind] - risks[best] < _NEGLIGIBLE:
                return best
            stride = _STRIDE if strides < 2 else _BRACKET
            following = best + math.copysign(stride, best - behind)
        elif above - below > _BRACKET:
            following = (best + (above if above - best > best - below else below)) / 2
        else:
            return best + _vertex(
                below - best, above - best, risks[below] - risks[best], risks[above] - risks[best]
            )
        risks[following] = yield following
    return min(risks, key=risks.__getitem__)


def _vertex(below: float, above: float, fall: float, rise: float) -> float:
    """The least of the parabola through (below, fall), (0, 0) and (above, rise).

    The risk falls steeply and rises slowly: it is nearest to a parabola in 1 / weight^2.
    """
    left, right = math.expm1(-2 * below), -math.expm1(-2 * above)
    shift = (rise * left**2 - fall * right**2) / (2 * (fall * right + rise * left) or 1.0)
    return -math.log1p(shift) / 2
