"""From a problem without a weight to each item's weight, and the noise that was found in it."""

from collections.abc import Iterator

import numpy as np

from gputv._backends.base import Backend
from gputv._base.arrays import Host
from gputv._base.options import Smoothing
from gputv._plan.layout import Layout
from gputv._problem.problem import Problem
from gputv._weights.discrepancy import discrepancy_weight
from gputv._weights.samples import SAMPLE_SITES
from gputv._weights.sure import sure_weight
from gputv._weights.survey import LEAST_SIGMA, Survey, sigma_unit, survey_items

_FILLING_WEIGHT = 1e-5  # moves known elements by next to nothing, yet fills in the missing ones
_FIRST_GUESS = 1.3  # where a search starts: the variation's pull on noise over the data term's


def choose_weight(problem: Problem, layout: Layout, smoothing: Smoothing, backend: Backend) -> Host:
    """A row for each item: its weight, then the fields of `Noise`. In the caller's units."""
    rule, unit = _rule(problem, smoothing), sigma_unit(problem, layout)
    given = None if smoothing.sigma is None else layout.per_item("sigma", smoothing.sigma)
    if given is None and problem.regularizer.on_graph:
        raise ValueError(
            "a graph needs weight, or the noise level as sigma: it is estimated only on grids"
        )
    with np.errstate(over="ignore"):
        surveys = survey_items(problem, None if given is None else given / unit)
    stiffness = problem.regularizer.stiffness(problem.data)
    varying = (problem.width > 0) & (stiffness > 0)

    weight, target, found = np.zeros(problem.items), np.ones(problem.items), []
    for group in _groups(surveys):
        for each in group:
            model, sigma = each.model, each.sigma * (each.sigma > LEAST_SIGMA)
            found.append((sigma, model.correlated, model.signal_dependent, model.doubtful))
        noisy = [each for each in group if varying[each.item] and each.sigma > LEAST_SIGMA]
        items = [each.item for each in noisy]
        weight[items] = [_FIRST_GUESS * _typical_force(problem, each) / stiffness for each in noisy]
        if rule == "discrepancy":
            target[items] = [
                each.sigma * (_noisy_share(each) if given is None else 1) ** 0.5 for each in noisy
            ]
        elif noisy:
            weight[items] = sure_weight(problem, backend, noisy, weight[items])
    if rule == "discrepancy" and weight.any():
        start = np.where(weight > 0, weight, 1.0)
        weight = np.where(weight > 0, discrepancy_weight(problem, backend, target, start), 0.0)
    weight = np.where(problem.least_fidelity == 0, np.maximum(weight, _FILLING_WEIGHT), weight)

    table = np.column_stack([weight * problem.weight_unit, found])
    table[:, 1] = table[:, 1] * unit if given is None else given
    return table


def _rule(problem: Problem, smoothing: Smoothing) -> str:
    impulses = problem.data_term.piecewise_linear
    if smoothing.rule == "sure" and impulses:
        raise ValueError(
            f"rule='sure' needs Gaussian or Poisson noise; got noise={problem.data_term.name!r}, "
            "which takes rule='discrepancy'"
        )
    return smoothing.rule or ("discrepancy" if impulses else "sure")


def _groups(surveys: Iterator[Survey]) -> Iterator[list[Survey]]:
    """Small items are searched together, in groups whose memory does not grow with the batch."""
    group, size = [], 0
    for survey in surveys:
        group.append(survey)
        if (size := size + survey.sample.values.size) >= SAMPLE_SITES:
            yield group
            group, size = [], 0
    yield group


def _noisy_share(survey: Survey) -> float:
    """Of the known elements. The others are blank, and leave no residual."""
    values, fidelity = survey.sample
    return survey.size / max(values.size if fidelity is None else np.sum(fidelity > 0), 1)


def _typical_force(problem: Problem, survey: Survey) -> float:
    """The pull with which the data term resists losing its noise."""
    if problem.data_term.quadratic:
        return survey.typical
    if not problem.data_term.non_negative:
        return 1.0
    return survey.sigma / max(float(survey.sample.values.mean()), survey.sigma)
