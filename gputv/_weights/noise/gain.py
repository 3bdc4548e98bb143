"""How the variance of one channel's noise depends on its brightness.

Photon noise grows in a straight line. Rician noise, and that of a camera's tone curve, grows and
then levels off. A curve with more freedom would mistake a texture of one brightness for noise.
"""

import math
from typing import NamedTuple

import numpy as np

from gputv._base.arrays import Host
from gputv._weights.noise.patches import count_low

TINY = 1e-60
"""A variance that stands for 0 in a ratio. The data lies within -1..1."""

FEWEST_PLAIN = 0.1
"""The share of the patches that count as plain in any case."""

_BINS = 12  # of brightness, each with at least as many patches
_FAINT = 0.1  # of a strong frequency's energy: below it, noise is too faint to be measured
_MISFIT = 0.05  # by which a bin may miss the curve, beyond chance
_MISFIT_IF_FILTERED = 0.15  # such noise must be measured at frequencies that hold picture too
# Each round leaves out more edges, until the spectrum's steepness falls by less than this factor.
_MOST_ROUNDS, _SETTLED = 8, 0.7
_OVERLAP = 3  # overlapping patches tell as much as one that stands alone
_SLOPE_COST, _KNEE_COST = 9.0, 14.0  # in deviance: three standard deviations, and a little more


class Gain(NamedTuple):
    """The variance is ``intercept + slope * min(brightness, knee)``, but at least `floor`."""

    intercept: float = 1.0
    slope: float = 0.0
    knee: float = math.inf
    floor: float = 0.0

    def __call__(self, brightness: Host) -> Host:
        return np.maximum(
            self.intercept + self.slope * np.minimum(brightness, self.knee), self.floor
        )

    def divisor(self, brightness: Host) -> Host:
        """The variances, kept so far from 0 that one can divide by them."""
        variance = self(brightness)
        if not self.slope:
            return variance + TINY
        return np.asarray(np.maximum(variance, _FAINT * np.median(variance) + TINY))


def estimate_gain(energy: Host, brightness: Host, counts: bool) -> Gain:
    """From the squared coefficients, (patches, frequencies), of patches that all hold noise.

    The low frequencies of a patch tell whether it is plain, and the high ones of the plain patches
    measure the noise. Gaussian noise is independent between the two, so the choice adds no bias.
    """
    if len(brightness) < 3 * _BINS:  # too few to show a curve
        return Gain(0.0, 1.0) if counts else Gain()
    typical = np.median(energy[:: len(energy) // 256 + 1], axis=0)
    strong = typical >= _FAINT * np.quantile(typical, 0.8)
    energy, misfit = energy[:, strong], _MISFIT if strong.all() else _MISFIT_IF_FILTERED
    low, high = np.split(energy, [count_low(energy.shape[1])], axis=1)
    # To begin with, the plainest patches of every brightness.
    score = np.einsum("pk,k->p", low, 1 / (low.mean(axis=0) + TINY))
    plain = np.zeros(len(score), bool)
    for part in np.array_split(np.argsort(brightness, kind="stable"), _BINS):
        plain[part[np.argsort(score[part], kind="stable")[: len(part) // 3 + 1]]] = True
    variance = np.ones(len(score))
    steepness = math.inf
    for done in range(_MOST_ROUNDS):
        noise = np.einsum("pk,p->k", energy, plain / variance) / plain.sum() + TINY
        noise_low, noise_high = np.split(noise, [low.shape[1]])
        level = np.einsum("pk,k->p", high, 1 / noise_high) / len(noise_high)
        gain = fit_gain(level[plain], brightness[plain], len(noise_high), counts, misfit)
        before, steepness = steepness, noise_low.sum() / noise_high.sum()
        if done > 1 and steepness > _SETTLED * before:
            break
        variance = gain.divisor(brightness)
        overall = np.einsum("pk,p->k", low, 1 / variance) / len(low) + TINY
        evidence = picture_share(noise_low, overall)
        evidence /= evidence.sum()
        score = np.einsum("pk,k->p", low, evidence / noise_low) / variance
        plain = score <= plain_limit(score, evidence, FEWEST_PLAIN)
    return gain


def picture_share(noise: Host, overall: Host) -> Host:
    """How much of each frequency's energy is picture, and so tells plain patches from others."""
    return np.asarray(np.clip(1 - noise / overall, 0, 1) + 0.05)


def plain_limit(score: Host, evidence: Host, fewest: float) -> float:
    """One standard deviation above the score of noise, which is 1, or what lets `fewest` pass."""
    share = max(fewest, min(0.5, 16 / len(score)))  # 16 patches, if that is under half
    rank = int(share * len(score))
    return float(max(1 + math.sqrt(2 * np.sum(evidence**2)), np.partition(score, rank)[rank]))


def fit_gain(
    level: Host, brightness: Host, terms: int, counts: bool, misfit: float = _MISFIT
) -> Gain:
    """The simplest curve that explains each patch's `level`, a mean of so many squares.

    That is a constant, or for `counts` a line through 0, unless another is significantly better.
    """
    simplest = Gain(float(level.mean()))
    if counts:
        simplest = Gain(0.0, float(level.sum() / (brightness.sum() + TINY)))
    bins = min(_BINS, len(level) // _BINS)
    if bins < 2 or not level.any():
        return simplest
    order, starts = np.argsort(brightness, kind="stable"), np.arange(bins) * len(level) // bins
    sizes = np.diff(starts, append=len(level))
    x, y = (np.add.reduceat(values[order], starts) / sizes for values in (brightness, level))
    least = _MISFIT * y.mean()

    # Weighted least squares, for every knee at once. The first row has none.
    knees = np.append(math.inf, x[1:-1])
    bent, fitted = np.minimum(x, knees[:, None]), np.tile(y, (len(knees), 1))
    for _ in range(3):
        trust = np.maximum(fitted, least) ** -2
        trust /= trust.sum(axis=1, keepdims=True)
        centre, height = (np.sum(trust * values, axis=1, keepdims=True) for values in (bent, y))
        spread = np.sum(trust * (bent - centre) ** 2, axis=1, keepdims=True)
        slope = np.sum(trust * (bent - centre) * (y - height), axis=1, keepdims=True) / (
            spread + TINY
        )
        fitted = height + slope * (bent - centre)

    ratio = np.maximum(y, least) / np.maximum(np.vstack([simplest(x), fitted]), least)
    scatter = 2 * _OVERLAP / (terms * sizes) + misfit**2
    cost = np.sum(2 * (ratio - 1 - np.log(ratio)) / scatter, axis=1)
    cost[1] += _SLOPE_COST
    cost[2:] += np.where(slope[1:, 0] > 0, _KNEE_COST, math.inf)
    if (best := int(cost.argmin()) - 1) < 0:
        return simplest
    intercept = height - slope * centre
    return Gain(float(intercept[best, 0]), float(slope[best, 0]), float(knees[best]))
