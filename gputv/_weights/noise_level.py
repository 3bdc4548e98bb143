"""The noise level of data on a grid, from the cosine transform of small patches.

White noise has the same energy at every frequency, while a picture has little at the high ones.
The low frequencies of a patch tell whether it is plain, and the high ones of the plain patches
measure the noise. Gaussian noise is independent between the two, so the selection adds no bias.
"""

import functools
import math

import numpy as np

from gputv._base.arrays import Flags, Host
from gputv._plan.layout import Layout
from gputv._problem.problem import Problem
from gputv._weights.patches import Patches, sample_patches

_PLAIN = 1.0  # standard deviations by which a plain patch's low frequencies may exceed the noise
_WHITE = 5.0  # low over high frequencies: the most that one outlier in a row of a patch gives
_FEWEST = 0.1  # of the patches count as plain in any case
_HIGH = 0.45  # of the frequencies count as high


def noise_levels(problem: Problem) -> Host:
    """Each item's RMS noise where its fidelity is 1, for one channel, in the solvers' units."""
    variance = _VARIANCES[problem.data_term.name]
    return np.sqrt(
        [
            variance(patches) if len(patches.values) and patches.values[0].size > 1 else 0.0
            for patches in sample_patches(problem)
        ]
    )


def sigma_unit(problem: Problem, layout: Layout) -> Host:
    """The caller's sigma for a noise level of 1 in the solvers' units."""
    scaling = problem.scaling
    strength = (
        scaling.weight_scale / scaling.scale
        if problem.data_term.quadratic
        else scaling.weight_scale
    )
    return scaling.scale * np.sqrt(strength * (2 if layout.is_complex else 1))


def _gaussian(patches: Patches) -> float:
    """Saturated and blanked areas have lost their noise, so they count only if little else does."""
    low, high = _energies(patches)
    flat = patches.values.reshape(len(low), -1)
    live = np.mean(flat[:, 1:] == flat[:, :-1], axis=1) < 0.5  # most neighbours differ
    if live.mean() >= _FEWEST and live.sum() >= 4:
        live &= patches.clipped <= max(1, np.quantile(patches.clipped[live], 0.25))
        low, high = low[live], high[live]
    return float(high[_plain(low, high, patches.values.shape[1:])].mean())


def _laplace(patches: Patches) -> float:
    """Outliers are this noise, and are white. An edge is not, and counts as a typical patch."""
    low, high = _energies(patches)
    return float(np.where(low <= _WHITE * high, high, np.minimum(high, np.median(high))).mean())


def _poisson(patches: Patches) -> float:
    """The variance is a gain times the level; the gain is 1 for counts."""
    low, high = _energies(patches)
    level = patches.values.reshape(len(low), -1).mean(axis=1)
    if not (lit := level > 0).any():
        return 0.0
    plain = _plain(low[lit] / level[lit], high[lit] / level[lit], patches.values.shape[1:])
    return float(high[lit][plain].sum() / level[lit][plain].sum() * level.mean())


_VARIANCES = {"gaussian": _gaussian, "laplace": _laplace, "poisson": _poisson}


def _plain(low: Host, high: Host, sides: tuple[int, ...]) -> Flags:
    """The patches whose low frequencies the noise explains, at the level that they give."""
    count = max(_bands(sides)[1], 1)
    margin = 1 + _PLAIN * math.sqrt(2 / count)
    # Whatever the level, `_FEWEST` of the patches pass, and 16 of them if that is under half.
    least = np.quantile(low, max(_FEWEST, min(0.5, 16 / len(low))))
    level = np.median(high)
    for _ in range(3):
        plain: Flags = low <= max(margin * level, least)
        level = high[plain].mean()
    return plain


def _energies(patches: Patches) -> tuple[Host, Host]:
    """Each patch's mean square over the low frequencies, and over the high ones."""
    basis, count = _bands(patches.values.shape[1:])
    flat = patches.values.reshape(len(patches.values), -1)
    # Without its first element, a constant patch gives exact zeros. One product for all patches
    # would wake BLAS's threads, which then spin on the cores that the solves need.
    squares = np.square(((flat - flat[:, :1])[:, None] @ basis)[:, 0])
    low, high = squares[:, :count].sum(axis=1) / max(count, 1), squares[:, count:].mean(axis=1)
    return low / patches.variance, high / patches.variance


@functools.lru_cache(maxsize=16)
def _bands(sides: tuple[int, ...]) -> tuple[Host, int]:
    """The orthonormal cosines but the constant, by rising frequency, and how many are low."""
    basis, frequency = np.ones((1, 1)), np.zeros(1)
    for side in sides:
        waves = np.arange(side) / side
        cosines = np.cos(np.pi * np.outer(np.arange(side) + 0.5, waves))
        basis = np.kron(basis, cosines / np.linalg.norm(cosines, axis=0))
        frequency = np.add.outer(frequency, waves).ravel()
    order = np.argsort(frequency, kind="stable")[1:]
    return basis[:, order], len(order) - max(1, int(_HIGH * len(frequency)))
