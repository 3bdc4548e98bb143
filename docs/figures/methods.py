"""Draw the error of every method against iterations and time: python docs/figures/methods.py."""

import timeit
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

import gputv

IMAGES = Path(__file__).parent.parent / "images"
SIGMA, WEIGHT = 20, 20
FLOOR = 1e-5  # the certified error of the answer that stands for the minimiser
ROUNDS = 15
COUNTS = np.unique(np.geomspace(1, 1000, 13).round().astype(int))
ON_IMAGES = (
    *("primal-dual", "accelerated-edge-colour", "edge-colour", "split-bregman"),
    *("projected-gradient", "fixed-point"),
)
ON_SIGNALS = (*ON_IMAGES, "alternating", "mm", "direct")


def curve(noisy, exact, method):
    """The iterations, milliseconds and true RMS error of whole calls with so many iterations."""
    tv = "symmetric" if method == "alternating" else "anisotropic"  # on a signal they are the same
    options = {"tv": tv, "method": method, "tol": 0, "device": "cpu", "threads": 1}
    calls, errors = [], []
    for count in COUNTS:
        calls.append(partial(gputv.denoise, noisy, WEIGHT, max_iter=count, **options))
        errors.append(max(np.sqrt(np.mean((calls[-1]() - exact) ** 2)), FLOOR))
        if errors[-1] == FLOOR:
            break
    rounds = [[timeit.timeit(call, number=1) for call in calls] for _ in range(ROUNDS)]
    return COUNTS[: len(calls)], 1e3 * np.min(rounds, axis=0), errors


def main():
    image = np.random.default_rng(0).normal(data.camera()[::2, ::2], SIGMA)
    problems = {
        "256x256 image": (image, ON_IMAGES),
        "signal of 16,384 samples": (image[96:160].ravel(), ON_SIGNALS),
    }
    figure, panels = plt.subplots(2, 2, figsize=(9, 7), sharey=True, layout="constrained")
    for (left, right), (title, (noisy, methods)) in zip(panels, problems.items(), strict=True):
        exact = gputv.denoise(noisy, WEIGHT, tv="anisotropic", tol=FLOOR)
        for method in methods:
            counts, times, errors = curve(noisy, exact, method)
            style = {"marker": "o" if method == "direct" else None, "label": method}
            left.loglog(counts, errors, **style)
            right.loglog(times, errors, **style)
        left.set(title=title, xlabel="iterations", ylabel="RMS error, in grey levels")
        right.set(title=title, xlabel="milliseconds", ylim=(0.7 * FLOOR, 40))
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(IMAGES / "papers-methods.png", dpi=90)


if __name__ == "__main__":
    main()
