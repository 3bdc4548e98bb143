"""The decibels that the default call loses to the best weight, and what it costs.

GPUTV_REAL_NOISE names the folder of real pairs: see noisy_scenes.py.
"""

import numpy as np
import pytest
from scipy import ndimage
from scipy.optimize import minimize_scalar
from skimage import data

import gputv
from benchmarks import noisy_scenes

pytestmark = pytest.mark.filterwarnings("ignore::gputv.NoiseWarning")

CASES = [*noisy_scenes.real(), *noisy_scenes.simulated()]
GROUPS = sorted({(case.group, case.held_out) for case in CASES})
# The mean and the worst loss that are aimed at.
TARGETS = {
    "photos": (0.3, 1.5),
    "fluorescence": (0.4, 1.5),
    "fluorescence corners": (0.4, 1.5),
    "signal-dependent": (0.2, 0.6),
    "correlated": (0.6, 1.0),
}


def decibels_lost(noisy, clean, options):
    """Against the best weight within a factor of 16 of the automatic one."""
    result = gputv.solve(noisy, **options)
    centre = result.weight or float(np.std(noisy - clean))

    def error(answer):
        return 10 * np.log10(np.mean(np.square(answer - clean, dtype=float)))

    best = minimize_scalar(
        lambda exponent: error(gputv.denoise(noisy, centre * 2**exponent, **options)),
        bounds=(-4, 4),
        options={"xatol": 0.1},
    )
    return max(error(result.x) - best.fun, 0.0)


@pytest.mark.parametrize(("group", "held_out"), GROUPS)
def test_loss(benchmark, group, held_out):
    cases = [case for case in CASES if (case.group, case.held_out) == (group, held_out)]
    losses = {case.name: decibels_lost(*case.make()) for case in cases}
    worst = max(losses, key=losses.get)
    noisy, _, options = cases[0].make()
    benchmark.group = "automatic weight on real and simulated noise"
    benchmark.pedantic(gputv.solve, (noisy,), options)
    benchmark.extra_info.update(
        cases=len(cases),
        mean_decibels_lost=round(float(np.mean(list(losses.values()))), 2),
        worst_decibels_lost=round(losses[worst], 2),
        worst_case=worst,
    )
    if group in TARGETS:
        benchmark.extra_info["target"] = "a mean of {} dB, and {} at worst".format(*TARGETS[group])


@pytest.mark.parametrize("call", ["plain", "automatic"])
@pytest.mark.parametrize("noise", ["white", "correlated"])
@pytest.mark.parametrize("size", ["512x512", "4096x4096", "256x256x256"])
def test_cost(benchmark, size, noise, call):
    if size.count("x") == 2:
        clean = np.tile(noisy_scenes.volume(0, 64).astype(np.float32), (4, 4, 4))
    else:
        clean = np.tile(data.camera(), (int(size.split("x")[0]) // 512,) * 2)
    added = np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    if noise == "correlated":
        added = ndimage.gaussian_filter(added, 0.7)
    noisy = clean + added * (20 / added.std())
    weight = gputv.solve(noisy, tol=0, max_iter=0).weight if call == "plain" else None
    benchmark.group = f"cost of the automatic weight, {size}, {noise}"
    benchmark.pedantic(gputv.denoise, (noisy, weight), rounds=9 if size == "512x512" else 2)
    if call == "automatic":
        benchmark.extra_info["target"] = f"at most {8 if size == '512x512' else 2} plain solves"
