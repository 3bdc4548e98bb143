"""The automatic weight against the best one, and its cost against a plain solve.

The pictures are scikit-image's, or the PNG files of the folder named by GPUTV_IMAGES.
"""

import functools
import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.optimize import minimize_scalar
from skimage import data

import gputv

if folder := os.environ.get("GPUTV_IMAGES"):
    PICTURES = {p.stem: np.array(Image.open(p).convert("L")) for p in Path(folder).glob("*.png")}
else:
    PICTURES = {name: getattr(data, name)() for name in ("camera", "coins", "grass", "moon")}

TARGETS = {
    "plain": "the unit of cost, at the best weight",
    "sigma given": "within 0.15 dB of the best weight, in at most 8 plain solves",
    "nothing given": "within 0.4 dB of the best weight, in at most 8 plain solves",
    "discrepancy": "a residual within 1% of sigma",
}


def rms(difference):
    return float(np.sqrt(np.mean(np.square(difference, dtype=float))))


@functools.cache
def noisy_and_best_weight(name, sigma):
    clean = PICTURES[name]
    noisy = np.random.default_rng(0).normal(clean, sigma).astype(np.float32)
    best = minimize_scalar(
        lambda weight: rms(gputv.denoise(noisy, weight) - clean),
        bounds=(sigma / 4, sigma * 2),
        options={"xatol": sigma / 100},
    )
    return noisy, float(best.x), best.fun


@pytest.mark.parametrize("call", TARGETS)
@pytest.mark.parametrize("sigma", [20, 50])
@pytest.mark.parametrize("name", sorted(PICTURES))
def test_automatic_weight(benchmark, name, sigma, call):
    noisy, best_weight, least_error = noisy_and_best_weight(name, sigma)
    options = {
        "plain": {"weight": best_weight},
        "sigma given": {"sigma": sigma},
        "nothing given": {},
        "discrepancy": {"sigma": sigma, "rule": "discrepancy"},
    }[call]
    benchmark.group = f"automatic weight, {name}, sigma {sigma}"
    result = benchmark.pedantic(gputv.solve, (noisy,), options, rounds=3)
    benchmark.extra_info.update(
        target=TARGETS[call],
        weight=round(result.weight, 2),
        decibels_lost=round(20 * np.log10(rms(result.x - PICTURES[name]) / least_error), 3),
        residual_over_sigma=round(rms(result.x - noisy) / sigma, 4),
        estimate_over_sigma=round(gputv.estimate_sigma(noisy) / sigma, 3),
    )
