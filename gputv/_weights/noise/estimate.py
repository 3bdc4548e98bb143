"""From a sample to its noise model."""

import math
from dataclasses import replace

import numpy as np

from gputv._base.arrays import Array, Host
from gputv._problem.data_terms.base import DataTerm
from gputv._weights.noise.gain import TINY, Gain, estimate_gain, fit_gain
from gputv._weights.noise.model import NoiseModel
from gputv._weights.noise.patches import Lattice, Patches, blank_areas, count_low
from gputv._weights.noise.spectrum import estimate_spectrum

_COMPACT = 0.45  # along each axis: the share of a noisy object's patches that are clear of blanks
_CLIPPED = 1 / 16  # of the elements: a drawing has more at an end, even in its best patches
_OUTLIER = 5.0  # low over high frequencies: the most that one outlier in a row of a patch gives
_LEVEL = 2.0  # the most by which some frequencies of white noise exceed the others by chance
_FLOOR = 0.5  # of the mean gain
_MOST_MIXED = 16  # channels: the cost of mixing grows with their square
_FEWEST_SPARSE = 32  # patches: fewer spikes than they hold are features


def estimate_noise(values: Host, fidelity: Host | None, data_term: DataTerm) -> NoiseModel:
    """The model of one item. Where no noise is found, it is white and of variance 0."""
    silent = NoiseModel.white(0.0, channels := values.shape[1])
    if fidelity is not None and not np.any(fidelity > 0):
        return silent
    lattice = Lattice(values, fidelity)
    if (size := math.prod(lattice.sides)) < 2:
        return silent
    if data_term.piecewise_linear:
        return NoiseModel.white(_impulse_variance(lattice.transform(lattice.complete)), channels)

    counts, blank = data_term.non_negative, blank_areas(lattice.values)
    live, scattered = lattice.complete, False
    if blank is not None:
        blanks = lattice.count(blank)[0]
        live, varied = live & (blanks == 0), live & (blanks < size)
        scattered = live.sum() <= _COMPACT ** len(lattice.sides) * varied.sum()
        if scattered and (model := _sparse(lattice.transform(lattice.complete), counts)):
            return _for_channels(model, lattice, channels)
        if counts:  # a stretch of zeros is no accident here, and the gain gives it no noise
            blank &= lattice.values.any(axis=1, keepdims=True)
            live = varied & (lattice.count(blank)[0] == 0)
    if not live.any():
        return silent
    if not counts and (clipped := _count_clipped(lattice)).max() > 1:
        # Values at an end of their range have lost noise.
        live = live & (clipped <= max(1, np.quantile(clipped[live], 0.25)))
        scattered |= clipped[live].mean() > _CLIPPED * size

    patches = lattice.transform(live)
    model = _dense(patches, counts)
    if scattered and not counts:  # the soft edges of a drawing, unless it is plainly white
        low, high = _energies(patches)
        if model.doubtful or model.correlated or np.mean(low <= _LEVEL * high) < 0.25:
            return silent
    return _for_channels(replace(model, blank=blank), lattice, channels)


def _dense(patches: Patches, counts: bool) -> NoiseModel:
    """Noise that is in every element."""
    channels = list(zip(patches.coefficients, patches.brightness, strict=True))
    gains = [estimate_gain(waves**2, brightness, counts) for waves, brightness in channels]
    model = _with_gains(patches, gains)
    if counts or not model.signal_dependent:
        return model
    if model.doubtful:  # then the gain may be a texture's too
        return replace(_with_gains(patches, [Gain()] * len(gains)), doubtful=True)
    if model.correlated:  # filtering spreads the noise, so that no brightness is free of it
        pairs = zip(gains, patches.brightness, strict=True)
        gains = [gain._replace(floor=_FLOOR * float(gain(row).mean())) for gain, row in pairs]
        return replace(model, gains=tuple(gains))
    return model


def _with_gains(patches: Patches, gains: list[Gain]) -> NoiseModel:
    pairs = list(zip(gains, patches.brightness, strict=True))
    divisors = np.array([gain.divisor(row) for gain, row in pairs])
    # A patch that is too dark to be scaled up in full would pass for plain, and dilute the noise.
    lit = np.any(np.array([gain(row) for gain, row in pairs]) + TINY >= divisors, axis=0)
    even, mixing = (patches.coefficients / np.sqrt(divisors)[..., None])[:, lit], None
    if 1 < len(gains) <= _MOST_MIXED:
        # The principal components: for a photograph, luminance and two colour differences.
        mixing = np.linalg.eigh(np.einsum("apk,bpk->ab", even, even))[1][:, ::-1]
        even = np.einsum("cj,cpk->jpk", mixing, even)
    power, doubtful = estimate_spectrum(even, patches.sides, ranked=mixing is not None)
    return NoiseModel(tuple(gains), power, mixing, doubtful=doubtful)


def _sparse(patches: Patches, counts: bool) -> NoiseModel | None:
    """Noise that leaves most elements equal, as rare counts do. Unlike edges, it is white."""
    low, high = (energy.sum(axis=0) for energy in _energies(patches))
    plain = low <= _OUTLIER * high
    if np.sum(plain & (high > 0)) < max(_FEWEST_SPARSE, np.sum(~plain)):
        return None
    energy = patches.coefficients[:, plain] ** 2
    shapes = energy.sum(axis=0) / (energy.sum(axis=(0, 2))[:, None] + TINY)
    if shapes.sum(axis=0).max() > _LEVEL * shapes.sum(axis=0).mean():
        return None
    pairs = zip(energy.mean(axis=2), patches.brightness[:, plain], strict=True)
    gains = tuple(
        fit_gain(level, brightness, energy.shape[2], counts) for level, brightness in pairs
    )
    return NoiseModel(gains, np.ones((len(gains), 1)))


def _impulse_variance(patches: Patches) -> float:
    """Outliers are this noise, and are white. An edge is not, and counts as a typical patch."""
    low, high = _energies(patches)
    return float(np.where(low <= _OUTLIER * high, high, np.minimum(high, np.median(high))).mean())


def _energies(patches: Patches) -> tuple[Host, Host]:
    """Each patch's mean square over the low frequencies, and over the high ones."""
    energy, count = patches.coefficients**2, count_low(patches.coefficients.shape[2])
    return energy[..., :count].sum(axis=2) / max(count, 1), energy[..., count:].mean(axis=2)


def _count_clipped(lattice: Lattice) -> Array:
    """For each patch, the elements at an end of their range, in the channel that has fewest."""
    values, others = lattice.values, (0, *range(2, lattice.values.ndim))
    lowest, highest = values.min(others, keepdims=True), values.max(others, keepdims=True)
    return lattice.count((values == lowest) | (values == highest)).min(axis=0)


def _for_channels(model: NoiseModel, lattice: Lattice, channels: int) -> NoiseModel:
    """A lattice that had to close its gaps knows neither channels nor neighbours."""
    if not lattice.closed:
        return model
    return NoiseModel.white(float(model.variance(lattice.values).mean()), channels)
