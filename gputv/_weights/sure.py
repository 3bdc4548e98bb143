"""The weight that minimises Stein's unbiased estimate of the squared error.

For data f with Gaussian noise of covariance S, and an answer u(f) with the Jacobian J,

    |u - f|^2  +  2 trace(J S)  -  trace(S)

has the mean of |u - clean|^2. The trace is measured with a probe b that is drawn from the noise
model, as <b, u(f + step b) - u(f)> / step. For Poisson noise, Hudson's identity has the change that
one count less makes in place of the derivative. A fidelity c weighs the squares and divides the
variance, so it cancels from the trace.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gputv._backends.base import Backend
from gputv._base.arrays import Array, Host, item_sums, on_device_of
from gputv._base.options import Control
from gputv._problem.problem import Problem, Scaling
from gputv._weights.noise.model import signs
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
    owner = np.repeat(np.arange(len(surveys)), [len(each.sample.values) for each in surveys])
    tiles = _tile_problem(problem, backend, surveys, owner)
    control = Control(gap_tol=_GAP_TOL, max_iter=_MAX_ITER, steady=True)
    if problem.data_term.quadratic and problem.fidelity is None:
        control = replace(control, tol=_TOL, gap_tol=None)
    count = min(max(_PROBED // math.prod(problem.data.shape[1:]), 1), _MOST_PROBES)
    plain, probed, directions = Trials(tiles, backend, control), [], []
    for number in range(count):
        pairs = zip(*(_probe(problem, each, number) for each in surveys), strict=True)
        moved, direction = (_load(problem, backend, parts) for parts in pairs)
        probed.append(Trials(replace(tiles, data=moved), backend, control))
        directions.append(direction)
    independent = np.array([each.size * each.model.independence for each in surveys])
    margin = (1 + _MARGIN / np.sqrt(independent[owner])) ** 2
    variance = np.array([each.size * each.sigma**2 for each in surveys])

    def risk(weight: Host) -> Host:
        """Up to a constant, in units of the noise's own."""
        residual = plain.residual(weight[owner])
        pairs = zip(probed, directions, strict=True)
        terms = [(trials.residual(weight[owner]) - residual) * probe for trials, probe in pairs]
        sums = item_sums([weighted_squares(residual, tiles.fidelity), *terms])
        trace = sums[:, 1:].mean(axis=1)
        return np.asarray(np.bincount(owner, sums[:, 0] + 2 * margin * trace) / variance)

    return run_searches([_descend(math.log(weight)) for weight in start], risk)


def _probe(problem: Problem, survey: Survey, number: int) -> tuple[Host, Host]:
    """The data moved at random, and the direction along which the answer's move is the trace."""
    (values, fidelity), model = survey.sample, survey.model
    if problem.data_term.non_negative and not model.correlated:
        # One element in eight loses a count, or more if that is too little to measure. The others
        # gain as much between them.
        draws = [signs(values.size, 3 * number + bit) for bit in range(3)]
        skewed = np.where(np.all(np.array(draws) > 0, axis=0), -1, 1 / 7).reshape(values.shape)
        variance, lit = model.variance(values), np.where(values > 0, values, np.inf)
        size = np.minimum(np.maximum(variance / lit, _STEP * np.sqrt(7 * variance)), values)
        move, direction = size * skewed, 7 * skewed * variance / np.where(size > 0, size, np.inf)
    else:
        probe = model.probe(values, number)
        move, direction = _STEP * probe, probe / _STEP
        if problem.data_term.non_negative:
            move = np.maximum(move, -values)
    known = True if fidelity is None else fidelity > 0
    return values + move * known, direction * known


def _load(problem: Problem, backend: Backend, parts: Sequence[Any]) -> Array:
    return backend.load(on_device_of(problem.data, np.concatenate(parts)))


def _tile_problem(
    problem: Problem, backend: Backend, surveys: Sequence[Survey], owner: Array
) -> Problem:
    """A batch of all the samples' tiles. `owner` says from which survey each comes."""
    data = _load(problem, backend, [each.sample.values for each in surveys])
    maps = [each.sample.fidelity for each in surveys]
    items = np.array([each.item for each in surveys])[owner]
    # With sigma as the unit, one tolerance suits every item.
    scale = 1 / np.array([each.sigma for each in surveys])[owner]
    return replace(
        problem,
        data=data,
        regularizer=sample_regularizer(problem),
        weight=problem.weight[items],
        huber=problem.huber[items],
        scaling=Scaling(
            offset=np.zeros(data.shape[:2]),
            scale=scale,
            weight_scale=scale,
            constant=0 * scale,
            ends=problem.scaling.ends[items],
            resolution=problem.scaling.resolution,
            elements=math.prod(data.shape[1:]),
        ),
        box=problem.box[items],
        fidelity=None if problem.fidelity is None else _load(problem, backend, maps),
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
