"""From a problem without a weight to each item's weight."""

import numpy as np

from gputv._arrays import Host, beside, item_sums
from gputv._backends.base import Backend
from gputv._layout import Layout
from gputv._models.problem import Problem
from gputv._models.variations.grid import GridVariation
from gputv._options import Smoothing
from gputv._posing import weighted
from gputv._weights.discrepancy import discrepancy_weight
from gputv._weights.estimate import sigma_unit
from gputv._weights.noise_level import noise_levels
from gputv._weights.sure import sure_weight

_RULES = {"sure": sure_weight, "discrepancy": discrepancy_weight}

# In the solvers' units, where the data lies within -1..1.
_LEAST_SIGMA, _LARGEST_SIGMA = 1e-15, 8.0
_FILLING_WEIGHT = 1e-5  # moves known elements by next to nothing, yet fills in the missing ones


def choose_weight(problem: Problem, layout: Layout, smoothing: Smoothing, backend: Backend) -> Host:
    """The weight in the caller's units: one number, or for a batch an array as `weight` takes."""
    rule = smoothing.rule or ("sure" if problem.noise.quadratic else "discrepancy")
    if rule == "sure" and not problem.noise.quadratic:
        raise ValueError(
            f"rule='sure' needs Gaussian noise; got noise={problem.noise.name!r}, "
            "which takes rule='discrepancy'"
        )
    sigma = _sigma(problem, layout, smoothing)
    varying = (problem.box[..., 0] < problem.box[..., 1]).any(axis=1)
    noisy = varying & (sigma > _LEAST_SIGMA)
    weight = np.zeros(problem.items)
    if noisy.any() and (stiffness := _stiffness(problem)) > 0:
        sigma = np.clip(sigma, _LEAST_SIGMA, _LARGEST_SIGMA)
        start = _typical_force(problem, sigma) / stiffness
        weight = np.where(noisy, _RULES[rule](problem, backend, sigma, start), 0.0)
    weight = np.where(problem.least_fidelity == 0, np.maximum(weight, _FILLING_WEIGHT), weight)
    force = problem.units.force
    weight = weight * force / weighted(problem, force).weight
    return np.asarray(weight.reshape(layout.item_shape if problem.items > 1 else ()))


def _sigma(problem: Problem, layout: Layout, smoothing: Smoothing) -> Host:
    if smoothing.sigma is not None:
        with np.errstate(over="ignore"):
            return layout.per_item("sigma", smoothing.sigma) / sigma_unit(problem, layout)
    if not isinstance(problem.variation, GridVariation):
        raise ValueError(
            "a graph needs weight, or the noise level as sigma: it is estimated only on grids"
        )
    return noise_levels(problem)


def _stiffness(problem: Problem) -> float:
    """The RMS pull of the variation on pure noise, at weight 1."""
    variation, channels = problem.variation, problem.data.shape[1]
    if isinstance(variation, GridVariation):
        sharing = variation.dual_shape[1] * (2 if variation.name == "symmetric" else 1)
        return float((variation.norm_squared / (sharing * channels)) ** 0.5)
    xp, like = problem.xp, problem.data
    shares = beside(like, np.ones(variation.dual_shape)) * variation.share(like)
    return float((2 * float(xp.sum(shares * shares)) / (like.shape[2] * channels)) ** 0.5)


def _typical_force(problem: Problem, sigma: Host) -> Host:
    """The pull with which the data term resists losing its noise."""
    if problem.noise.quadratic:
        return 1.3 * sigma
    if not problem.noise.counts:
        return np.full(problem.items, 1.3)
    mean = item_sums([problem.data])[:, 0] / np.prod(problem.data.shape[1:])
    return np.asarray(1.3 * sigma / np.maximum(mean, sigma))
