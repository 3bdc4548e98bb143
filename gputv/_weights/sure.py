"""The weight that minimises Stein's unbiased estimate of the squared error.

For data f with Gaussian noise of covariance S, and an answer u(f) with the Jacobian J,

    |u - f|^2  +  2 trace(J S)  -  trace(S)

has the mean of |u - clean|^2. The trace is measured with a probe b that is drawn from the noise
model, as <b, u(f + step b) - u(f)> / step. With the variance of each count taken from the count
itself, this is also Hudson's estimate for Poisson noise, to first order. A fidelity c weighs the
squares and divides the variance, so it cancels from the trace.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gputv._backends.base import Backend
from gputv._base.arrays import Array, Host, item_sums, on_device_of
from gputv._base.options import Control
from gputv._problem.problem import Problem, Scaling
from gputv._weights.samples import sample_regularizer
from gputv._weights.survey import Survey
from gputv._weights.trials import Search, Trials, run_searches, weighted_squares

_STEP = 0.1  # of the probe
_TOL = 0.03  # of a trial, in sigmas
_GAP_TOL = 2e-3  # of a trial with a fidelity map or Poisson noise
_PROBED, _MOST_PROBES = 2**16, 4  # elements that the probes of a small item should cover together
# An estimate that is too low costs far more than one that is too high, so sigma is raised by this
# over the root of the number of independent values: about two standard errors.
_MARGIN = 2.0
_MAX_ITER = 2000

_MOST_STRIDES = 24
# The search runs over the logarithm of the weight.
_STRIDE = math.log(1.35)  # of the first strides; later ones are a whole bracket
_BRACKET = math.log(2.0)  # the widest over which a parabola fits the risk
_NEGLIGIBLE = 1e-4  # a gain in the mean squared error, in sigma^2


def sure_weight(problem: Problem, backend: Backend, surveys: Sequence[Survey], start: Host) -> Host:
    """The best weight of each item that is surveyed, from `start` on, in the solvers' units."""
    # One batch holds every tile of every item, first as it is and then once for each probe.
    owner = np.repeat(np.arange(len(surveys)), [len(each.sample.values) for each in surveys])
    count = min(max(_PROBED // math.prod(problem.data.shape[1:]), 1), _MOST_PROBES)
    probes = np.array(
        [np.concatenate([_probe(problem, each, k) for each in surveys]) for k in range(count)]
    )
    batch = _probed_problem(problem, backend, surveys, owner, probes)
    control = Control(gap_tol=_GAP_TOL, max_iter=_MAX_ITER, steady=True)
    if problem.data_term.quadratic and problem.fidelity is None:
        control = replace(control, tol=_TOL, gap_tol=None)
    trials = Trials(batch, backend, control)

    tiles, xp, known = len(owner), problem.xp, np.array([each.count for each in surveys])
    directions = on_device_of(batch.data, probes.reshape(-1, *probes.shape[2:]))
    fidelity = None if batch.fidelity is None else batch.fidelity[:tiles, ...]
    margin = (1 + _MARGIN / np.sqrt(known * [each.model.independence for each in surveys])) ** 2
    variance = known * np.array([each.sigma for each in surveys]) ** 2

    def risk(weight: Host) -> Host:
        """Up to a constant, in units of the noise's own."""
        residual = trials.residual(np.tile(weight[owner], count + 1))
        plain = residual[:tiles, ...]
        change = xp.reshape(residual[tiles:, ...], (count, *plain.shape)) - plain
        change = xp.reshape(change, directions.shape) * directions
        trace = item_sums([change]).reshape(count, tiles).mean(axis=0) / _STEP
        squares = item_sums([weighted_squares(plain, fidelity)])[:, 0]
        return np.asarray(np.bincount(owner, squares + 2 * margin[owner] * trace) / variance)

    return run_searches([_descend(math.log(weight)) for weight in start], risk)


def _probe(problem: Problem, survey: Survey, number: int) -> Host:
    values, fidelity = survey.sample
    probe = survey.model.probe(values, number)
    if problem.data_term.non_negative:
        probe = np.maximum(probe, -0.5 * values / _STEP)
    return probe if fidelity is None else np.where(fidelity > 0, probe, 0.0)


def _probed_problem(
    problem: Problem, backend: Backend, surveys: Sequence[Survey], owner: Array, probes: Host
) -> Problem:
    def load(values: Host) -> Array:
        return backend.load(on_device_of(problem.data, values.reshape(-1, *probes.shape[2:])))

    values = np.concatenate([each.sample.values for each in surveys])
    fidelity, rows = None, np.tile(owner, len(probes) + 1)
    if problem.fidelity is not None:
        maps = [each.sample.fidelity for each in surveys] * (len(probes) + 1)
        fidelity = load(np.concatenate(maps))
    items = np.array([each.item for each in surveys])[rows]
    # With sigma as the unit, one tolerance suits every item.
    scale = 1 / np.array([each.sigma for each in surveys])[rows]
    return replace(
        problem,
        data=load(np.concatenate([values[None], values + _STEP * probes])),
        regularizer=sample_regularizer(problem),
        weight=problem.weight[items],
        huber=problem.huber[items],
        scaling=Scaling(
            offset=np.zeros((len(rows), values.shape[1])),
            scale=scale,
            weight_scale=scale,
            constant=0 * scale,
            ends=problem.scaling.ends[items],
            resolution=problem.scaling.resolution,
            elements=values[0].size,
        ),
        box=problem.box[items],
        fidelity=fidelity,
        least_fidelity=problem.least_fidelity[items],
    )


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
