"""The spectrum of noise whose variance no longer depends on brightness.

Noise is in every patch, and a picture only in some, so the plain patches give the spectrum. What
they hold beyond white noise is believed as far as it does not look like a texture.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from gputv._base.arrays import Flags, Host
from gputv._weights.noise.gain import FEWEST_PLAIN, TINY, picture_share, plain_limit
from gputv._weights.noise.patches import cosines, count_low, frequencies

P = dict(level=1.4, few=0.3, p=0.7, p2=3, grow=4.0, c0=0.6, c1=1.0, d0=1.3, d1=1.6, peak=8, doubt=2)

_FAINT = 0.1  # of a strong frequency's energy: a fainter one has less say in what is plain
_ROUNDS = 5  # of Richardson and Lucy's deconvolution


class Spectrum(NamedTuple):
    power: Host  # (components, *bands), with bands from frequency 0 to Nyquist's; one if white
    doubtful: bool  # whether the plain patches hold much that was taken for texture


def estimate_spectrum(coefficients: Host, sides: tuple[int, ...]) -> Spectrum:
    """From (components, patches, frequencies). The first component has the most picture."""
    components, patches, count = coefficients.shape
    energy = np.square(coefficients.swapaxes(0, 1), order="C")
    noise, plain = _plain_energy(energy, FEWEST_PLAIN)
    white = noise[:, count_low(count) :].mean(axis=1).reshape(-1, *[1] * len(sides))
    if max(sides) < 4:
        return Spectrum(white, False)

    radius = np.linalg.norm(frequencies(sides)[0], axis=0)
    ranks = np.argsort(radius, kind="stable")
    middle, top = ranks[int(0.3 * count) : int(0.55 * count) + 1], ranks[int(0.8 * count) :]
    fall = noise[:, middle].mean() / noise[:, top].mean()
    chance = math.sqrt(2 * (1 / len(middle) + 1 / len(top)) / (plain.sum() / 2))
    if fall < P["level"] * math.exp(3 * chance):
        return Spectrum(white, False)

    noise, plain = _plain_energy(energy, P["few"])
    rings = np.round(radius * max(sides))
    total = noise.sum(axis=0)
    inner, half = (total[rings == round(share * max(sides))].mean() for share in (0.25, 0.5))
    convexity = math.log(inner / half) / math.log(max(half / total[top].mean(), 1.01))
    direction = _directionality(energy[plain, 0] / noise[0], sides)
    belief = min(
        np.interp(convexity, (P["c0"], P["c1"]), (1, 0)),
        np.interp(direction, (P["d0"], P["d1"]), (1, 0)),
        _peak(total, sides) < P["peak"],
    )
    P["dbg"] = f"fall {fall:.1f} conv {convexity:.2f} dir {direction:.2f} peak {_peak(total, sides):.1f}"
    if belief == 0:  # a pattern may have a peak among the high frequencies too
        typical = np.median(noise[:, count_low(count) :], axis=1).reshape(white.shape)
        return Spectrum(np.minimum(white, 2 * typical), fall > P["doubt"])
    measured = [
        _extrapolate(row, rings, sides, P["p2"] if index else P["p"])
        for index, row in enumerate(noise)
    ]
    power = belief * _deconvolve(np.array(measured)) + (1 - belief) * white
    return Spectrum(power, belief < 0.5 and fall > P["doubt"])


def _plain_energy(energy: Host, fewest: float) -> tuple[Host, Flags]:
    """The mean of (patches, components, frequencies) over the plain patches, and those patches.

    Each coefficient is measured on the patches that are plain in all the others, so that the choice
    does not bias it.
    """
    flat = energy.reshape(len(energy), -1)
    noise = overall = flat.mean(axis=0) + TINY
    for _ in range(4):
        strong = np.sort(noise)[int(0.8 * len(noise))]
        evidence = picture_share(noise, overall) * noise / (noise + _FAINT * strong)
        evidence /= evidence.sum()
        terms = flat * (evidence / noise)
        score = terms.sum(axis=1)
        limit = plain_limit(score, evidence, fewest)
        if noise is overall:  # edges inflate it, so that nearly all patches would pass
            limit = float(np.median(score))
        terms -= evidence
        chosen = terms >= (score - limit)[:, None]
        found = chosen.sum(axis=0)
        noise = np.where(found, np.einsum("pk,pk->k", flat, chosen) / np.maximum(found, 1), noise)
        noise += TINY
    return noise.reshape(energy.shape[1:]), score <= limit


def _directionality(energy: Host, sides: tuple[int, ...]) -> float:
    """How much the balance between two axes varies from patch to patch; 1 for Gaussian noise.

    A texture runs one way here and another way there, while noise is alike everywhere.
    """
    waves = frequencies(sides)[0]
    radius, spreads = np.linalg.norm(waves, axis=0), []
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


def _extrapolate(noise: Host, rings: Host, sides: tuple[int, ...], exponent: float) -> Host:
    """The spectrum on its grid. Its lowest rings are mostly picture, so the next ones limit them."""
    noise = noise.copy()

    def level(ring: int) -> float:
        return float(noise[rings == ring].mean())

    def limit(ring: int, exponent: float) -> float:
        return float(level(ring + 1) * min(level(ring + 1) / level(ring + 2), P["grow"]) ** exponent)

    for ring in range(max(sides) // 4, 0, -1):
        noise[rings == ring] *= min(1, limit(ring, exponent) / level(ring))
    return _on_grid(noise, sides, limit(0, P["p"] / 2))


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
