"""Each item's noise: its sample, the model that fits it, and the figures that follow."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gputv._base.arrays import Host
from gputv._plan.layout import Layout
from gputv._problem.problem import Problem
from gputv._weights.noise.estimate import estimate_noise
from gputv._weights.noise.model import NoiseModel
from gputv._weights.samples import Sample, take_samples

# In the solvers' units, where the data lies within -1..1.
LEAST_SIGMA, _LARGEST_SIGMA = 1e-15, 8.0
_HOT = 0.999  # the quantile of the variances above which an element may be a hot pixel


class Survey(NamedTuple):
    """Of one item, in the solvers' units, and where the fidelity is 1."""

    item: int
    sample: Sample
    model: NoiseModel
    sigma: float  # the RMS of the noise over the elements that have any: known and not blank
    size: int  # of those elements in the sample, but at least 1
    typical: float  # the deviation where most of the noise lies, as at the few counts among zeros


def survey_items(problem: Problem, sigma: Host | None = None) -> Iterator[Survey]:
    """A given `sigma` fixes the level of each model. Where none is found, the noise is white."""
    channels = problem.data.shape[1]
    for item, sample in enumerate(take_samples(problem)):
        model = NoiseModel.white(0.0, channels)
        if not problem.regularizer.on_graph:
            model = estimate_noise(*sample, problem.data_term)
        found = _measure(item, sample, model)
        if sigma is not None:
            if found.sigma <= LEAST_SIGMA:
                found = _measure(item, sample, NoiseModel.white(1.0, channels))
            level = min(float(sigma[item]), _LARGEST_SIGMA)
            ratio = level / found.sigma
            model = found.model.scaled(ratio**2)
            found = found._replace(model=model, sigma=level, typical=found.typical * ratio)
        yield found


def sigma_unit(problem: Problem, layout: Layout) -> Host:
    """The caller's sigma for a noise level of 1 in the solvers' units."""
    scaling = problem.scaling
    strength = scaling.weight_scale / (scaling.scale if problem.data_term.quadratic else 1)
    return np.asarray(scaling.scale * np.sqrt(strength * (2 if layout.is_complex else 1)))


def _measure(item: int, sample: Sample, model: NoiseModel) -> Survey:
    values, fidelity = sample
    noisy = np.ones(values.shape, bool) if fidelity is None else fidelity > 0
    if model.blank is not None:
        noisy &= ~model.blank
    count = max(int(np.count_nonzero(noisy)), 1)
    if not model.signal_dependent:
        sigma = math.sqrt(np.mean(model.levels * [gain.intercept for gain in model.gains]))
        return Survey(item, sample, model, sigma, count, sigma)
    variances = model.variance(values)[noisy]
    usual = np.minimum(variances, np.quantile(variances, _HOT))
    sigma = math.sqrt(variances.sum() / count)
    typical = math.sqrt(np.sum(usual**2) / usual.sum()) if usual.any() else sigma
    return Survey(item, sample, model, sigma, count, typical)
