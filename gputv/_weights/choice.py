"""From a problem without a weight to each item's weight."""

import numpy as np

from gputv._backends.base import Backend
from gputv._base.arrays import Host, item_sums
from gputv._base.options import Smoothing
from gputv._plan.layout import Layout
from gputv._problem.problem import Problem
from gputv._weights.discrepancy import discrepancy_weight
from gputv._weights.noise_level import noise_levels, sigma_unit
from gputv._weights.sure import sure_weight

_RULES = {"sure": sure_weight, "discrepancy": discrepancy_weight}

# In the solvers' units, where the data lies within -1..1.
_LEAST_SIGMA, _LARGEST_SIGMA = 1e-15, 8.0
_FILLING_WEIGHT = 1e-5  # moves known elements by next to nothing, yet fills in the missing ones
_FIRST_GUESS = 1.3  # where a search starts: the variation's pull on noise over the data term's


def choose_weight(problem: Problem, layout: Layout, smoothing: Smoothing, backend: Backend) -> Host:
    """The weight in the caller's units: one number, or for a batch an array as `weight` takes."""
    rule = smoothing.rule or ("sure" if problem.data_term.quadratic else "discrepancy")
    if rule == "sure" and not problem.data_term.quadratic:
        raise ValueError(
            f"rule='sure' needs Gaussian noise; got noise={problem.data_term.name!r}, "
            "which takes rule='discrepancy'"
        )
    sigma = _sigma(problem, layout, smoothing)
    varying = (problem.box[..., 0] < problem.box[..., 1]).any(axis=1)
    noisy = varying & (sigma > _LEAST_SIGMA)
    weight = np.zeros(problem.items)
    if noisy.any() and (stiffness := problem.regularizer.stiffness(problem.data)) > 0:
        sigma = np.clip(sigma, _LEAST_SIGMA, _LARGEST_SIGMA)
        start = _FIRST_GUESS * _typical_force(problem, sigma) / stiffness
        weight = np.where(noisy, _RULES[rule](problem, backend, sigma, start), 0.0)
    weight = np.where(problem.least_fidelity == 0, np.maximum(weight, _FILLING_WEIGHT), weight)
    weight = weight * problem.weight_unit
    return np.asarray(weight.reshape(layout.item_shape if problem.items > 1 else ()))


def _sigma(problem: Problem, layout: Layout, smoothing: Smoothing) -> Host:
    if smoothing.sigma is not None:
        with np.errstate(over="ignore"):
            return layout.per_item("sigma", smoothing.sigma) / sigma_unit(problem, layout)
    if problem.regularizer.on_graph:
        raise ValueError(
            "a graph needs weight, or the noise level as sigma: it is estimated only on grids"
        )
    return noise_levels(problem)


def _typical_force(problem: Problem, sigma: Host) -> Host:
    """The pull with which the data term resists losing its noise."""
    if problem.data_term.quadratic:
        return sigma
    if not problem.data_term.non_negative:
        return np.ones(problem.items)
    mean = item_sums([problem.data])[:, 0] / np.prod(problem.data.shape[1:])
    return np.asarray(sigma / np.maximum(mean, sigma))
