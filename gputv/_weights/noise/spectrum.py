"""The spectrum of noise whose variance no longer depends on brightness.

Noise is in every patch, and a picture only in some, so the plain patches give the spectrum. What
they hold beyond white noise is believed as far as it does not look like a texture.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from gputv._base.arrays import Array, Flags, Host
from gputv._weights.noise.gain import FEWEST_PLAIN, TINY, picture_share, plain_limit
from gputv._weights.noise.patches import cosines, count_low, frequencies

_FEWEST_PATCHES = 64  # that can show more than white noise
_FAINT = 0.1  # of a strong frequency's energy: a fainter one has less say in what is plain
_EMPTY = 0.6  # the share of plain patches above which the data holds little picture
_UNEVEN = 1.1  # the most by which real white noise exceeds that of the plain patches
_PLAIN_IF_CORRELATED = 0.4  # a camera's processing leaves the plainest patches too little noise
_HIDDEN = 2.0  # the most by which the choice of patches lowers the noise of a lesser component

# From the middle frequencies to the highest, white noise on a picture falls by less than this.
_WHITE_FALL = 1.4
_DOUBTFUL_FALL = 2.0  # a smaller one, if it is taken for texture, is not worth a warning
# For each sign of texture: up to where it is ignored, and from where nothing else is believed.
_CONVEXITY = (0.7, 1.0)  # a power law has 1, and filtered noise under 0.5
_DIRECTIONALITY = (1.3, 1.6)  # noise has 1 to 1.2, and grass or gravel 1.6
_DIRECTIONALITY_PER_FALL = (0.3, 0.45)  # the nearer to white, the less texture it takes
_PEAK = 8.0  # back-projected noise has 3

# Towards frequency 0, the spectrum of filtered noise levels off: each step up is at most the one
# before to this power, as in a Gaussian. A lesser component holds little picture, and is trusted.
_LEVELLING, _LESSER_LEVELLING = 0.7, 3.0
_STEEPEST = 4.0  # the step of a Gaussian filter of 1.2 elements
_PICTURE_DECAY = {1: 2, 2: 3}  # the power of the frequency, by the number of axes; 5 for more
_KEPT = 0.7  # of a measured energy is noise in any case
_ROUNDS = 5  # of Richardson and Lucy's deconvolution


class Spectrum(NamedTuple):
    power: Host  # (components, *bands), with bands from frequency 0 to Nyquist's; one if white
    doubtful: bool = False  # whether the plain patches hold much that was taken for texture


def estimate_spectrum(coefficients: Host, sides: tuple[int, ...], ranked: bool) -> Spectrum:
    """From (components, patches, frequencies). If `ranked`, the first has most of the picture."""
    count, radius = coefficients.shape[2], _radius(sides)
    energy = np.square(coefficients.swapaxes(0, 1), order="C")
    white = _white_level(energy).reshape(-1, *[1] * len(sides))
    if max(sides) < 4 or len(energy) < _FEWEST_PATCHES:
        return Spectrum(white)

    noise, plain = _plain_energy(energy, FEWEST_PLAIN)
    ranks = np.argsort(radius, kind="stable")
    middle, top = ranks[int(0.3 * count) : int(0.55 * count) + 1], ranks[int(0.8 * count) :]
    fall = float(noise[:, middle].mean() / noise[:, top].mean())
    chance = 2 * math.sqrt((1 / len(middle) + 1 / len(top)) / plain.sum())
    if fall < _WHITE_FALL * math.exp(3 * chance):
        return Spectrum(white)

    floor = np.median(noise[:, top], axis=1).reshape(white.shape)
    noise, plain = _plain_energy(energy, _PLAIN_IF_CORRELATED, noise)
    belief = _belief(noise.sum(axis=0), energy[plain, 0] / noise[0], top, fall, sides)
    doubtful = belief < 0.5 and fall > _DOUBTFUL_FALL
    if belief == 0:  # the texture reaches far up, and a pattern may have a peak anywhere
        return Spectrum(np.minimum(white, floor), doubtful)
    if ranked and len(noise) > 1:
        # Colour noise comes in blotches, which a choice by all components would leave out.
        noise[:1], plain = _plain_energy(energy[:, :1], _PLAIN_IF_CORRELATED, noise[:1])
        noise[1:] = np.clip(energy[plain, 1:].mean(axis=0), noise[1:], _HIDDEN * noise[1:])
    measured = [
        _without_picture(row, sides, _LESSER_LEVELLING if ranked and index else _LEVELLING)
        for index, row in enumerate(noise)
    ]
    return Spectrum(belief * _deconvolve(np.array(measured)) + (1 - belief) * white, doubtful)


def _radius(sides: tuple[int, ...]) -> Host:
    return np.asarray(np.linalg.norm(frequencies(sides)[0], axis=0))


def _white_level(energy: Host) -> Host:
    """Each component's variance if it is white, from (patches, components, frequencies).

    The high frequencies measure it, on the patches whose low frequencies it explains.
    """
    count = count_low(energy.shape[2])
    low, high = energy[..., :count].sum(axis=2) / max(count, 1), energy[..., count:].mean(axis=2)
    terms = max(count, 1) * energy.shape[1]
    level = np.median(high, axis=0) + TINY
    for _ in range(3):
        score = np.mean(low / level, axis=1)
        plain = score <= plain_limit(score, np.full(terms, 1 / terms), FEWEST_PLAIN)
        level = high[plain].mean(axis=0) + TINY
    if plain.mean() > _EMPTY:  # the other patches then differ by their noise, not by a picture
        level = np.minimum(high.mean(axis=0) + TINY, _UNEVEN * level)
    return np.asarray(level)


def _plain_energy(energy: Host, fewest: float, start: Host | None = None) -> tuple[Host, Flags]:
    """The mean of (patches, components, frequencies) over the plain patches, and those patches.

    Each coefficient is measured on the patches that are plain in all the others, so that the choice
    does not bias it.
    """
    flat = energy.reshape(len(energy), -1)
    overall = flat.mean(axis=0) + TINY
    noise = overall if start is None else start.ravel()
    for _ in range(3 if start is None else 2):
        strong = np.sort(noise)[int(0.8 * len(noise))]
        evidence = picture_share(noise, overall) * noise / (noise + _FAINT * strong)
        evidence /= evidence.sum()
        terms = flat * (evidence / noise)
        score = np.einsum("pk->p", terms)
        limit = plain_limit(score, evidence, fewest)
        if noise is overall:  # edges inflate it, so that nearly all patches would pass
            limit = float(np.median(score))
        terms -= evidence
        chosen = terms >= (score - limit)[:, None]
        found = np.count_nonzero(chosen, axis=0)
        noise = np.where(found, np.einsum("pk,pk->k", flat, chosen) / np.maximum(found, 1), noise)
        noise += TINY
    plain = score <= limit
    return noise.reshape(energy.shape[1:]), plain


def _belief(noise: Host, energy: Host, top: Array, fall: float, sides: tuple[int, ...]) -> float:
    """From 1 if the plain patches look like noise, to 0 if they look like a texture."""
    rings = np.round(_radius(sides) * max(sides))
    inner, half = (noise[rings == round(share * max(sides))].mean() for share in (0.25, 0.5))
    convexity = math.log(inner / half) / math.log(max(half / noise[top].mean(), 1.01))
    directionality = _directionality(energy, sides)
    signs = [
        (convexity, _CONVEXITY),
        (directionality, _DIRECTIONALITY),
        ((directionality - 1) / math.log(fall), _DIRECTIONALITY_PER_FALL),
    ]
    belief = min(float(np.interp(sign, ends, (1, 0))) for sign, ends in signs)
    return belief if _peak(noise, sides) < _PEAK else 0.0


def _directionality(energy: Host, sides: tuple[int, ...]) -> float:
    """How much the balance between two axes varies from patch to patch; 1 for Gaussian noise.

    A texture runs one way here and another way there, while noise is alike everywhere.
    """
    waves = frequencies(sides)[0]
    radius, spreads = _radius(sides), []
    for first, second in itertools.combinations(waves, 2):
        pairs = (first, second), (second, first)
        wedges = [(a > 2 * b) & (radius > 0.2) & (radius < 0.65) for a, b in pairs]
        if min(sizes := [wedge.sum() for wedge in wedges]) > 2:
            along, across = (np.log(energy[:, wedge].mean(axis=1) + 1e-3) for wedge in wedges)
            spreads.append(np.std(along - across) / math.sqrt(sum(2 / (n - 1) for n in sizes)))
    return float(np.mean(spreads)) if spreads else 1.0


def _peak(noise: Host, sides: tuple[int, ...]) -> float:
    """The most by which a frequency exceeds a lower one. A tone or a fringe does so by far."""
    lowest = grid = _on_grid(noise, sides, noise.max())
    for axis in range(len(sides)):
        lowest = np.minimum.accumulate(lowest, axis=axis)
    return float(np.max(grid / lowest))


def _without_picture(noise: Host, sides: tuple[int, ...], levelling: float) -> Host:
    """The spectrum on its grid. The lowest rings are mostly picture: the next ones limit them."""
    radius = _radius(sides)
    rings = np.round(radius * max(sides))

    def level(ring: int) -> float:
        return float(noise[rings == ring].mean())

    def limit(ring: int, levelling: float) -> float:
        step = min(level(ring + 1) / level(ring + 2), _STEEPEST)
        return float(level(ring + 1) * step**levelling)

    # What the first ring has too much is picture, of which the others have their share.
    decay = radius ** -_PICTURE_DECAY.get(len(sides), 5)
    picture = max(level(1) - limit(1, levelling), 0) * decay / decay[rings == 1].mean()
    noise = np.maximum(noise - picture * (rings > 1), _KEPT * noise)
    for ring in range(max(sides) // 4, 0, -1):
        noise[rings == ring] *= min(1, limit(ring, levelling) / level(ring))
    return _on_grid(noise, sides, limit(0, _LEVELLING))


def _on_grid(noise: Host, sides: tuple[int, ...], constant: float) -> Host:
    grid = np.full(math.prod(sides), constant)
    grid[frequencies(sides)[1]] = noise
    return grid.reshape(sides)


def _deconvolve(measured: Host) -> Host:
    """The power in twice as many bands. A patch is short, so each of its waves sees several."""
    responses = []
    for side in measured.shape[1:]:
        bands = (np.arange(2 * side) + 0.5) / (2 * side)
        waves = np.exp(1j * np.pi * np.outer(np.arange(side), bands))
        responses.append(np.abs(cosines(side).T @ waves) ** 2 / len(bands))

    def apply(matrices: list[Host], array: Host) -> Host:
        for matrix in matrices:  # each turn moves the axis that it has served to the end
            array = np.einsum("ij,cj...->c...i", matrix, array)
        return array

    power = np.ones((len(measured), *(2 * side for side in measured.shape[1:])))
    for _ in range(_ROUNDS):
        power *= apply([2 * each.T for each in responses], measured / apply(responses, power))
    return power
