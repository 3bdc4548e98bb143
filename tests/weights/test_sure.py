"""The default rule, against the best weight that the clean data reveals."""

import numpy as np
import pytest

import gputv
from tests.weights.scenes import ball, best_psnr, colour_photograph, noisy, photograph, psnr, steps


@pytest.mark.parametrize("sigma", [20, 50])
def test_a_photograph_comes_close_to_its_best_weight(sigma):
    clean = photograph(192)
    image = noisy(clean, sigma).astype(np.float32)
    best = best_psnr(image, clean, sigma)
    assert psnr(gputv.denoise(image, sigma=sigma), clean) > best - 0.15
    assert psnr(gputv.denoise(image), clean) > best - 0.4


@pytest.mark.parametrize(
    ("scene", "options"),
    [
        (steps, {}),
        (ball, {}),
        (ball, {"spacing": (30, 10, 10)}),
        (colour_photograph, {"channel_axis": -1}),
        (photograph, {"tv": "anisotropic"}),
        (photograph, {"tv": "upwind"}),
        (photograph, {"tv": "symmetric", "boundary": "periodic"}),
        (photograph, {"boundary": "dirichlet"}),
        (photograph, {"huber": 5.0}),
        (photograph, {"bounds": (0, 255)}),
    ],
)
def test_every_model_comes_close_to_its_best_weight(scene, options):
    clean = scene()
    given = noisy(clean, 25).astype(np.float32)
    result = gputv.solve(given, **options)
    assert psnr(result.x, clean) > best_psnr(given, clean, result.weight, **options) - 0.4


def test_complex_data():
    clean = photograph(96) * np.exp(1j * np.linspace(0, 2, 96))
    given = noisy(clean.real, 20) + 1j * noisy(clean.imag, 20, seed=1)
    best = best_psnr(given, clean, 20)
    assert psnr(gputv.denoise(given, sigma=20 * 2**0.5), clean) > best - 0.15
    assert psnr(gputv.denoise(given), clean) > best - 0.4


def test_missing_data():
    clean = photograph(96)
    given = np.where(np.random.default_rng(1).random(clean.shape) < 0.2, np.nan, noisy(clean, 25))
    best = best_psnr(given, clean, 20, nan="inpaint")
    assert psnr(gputv.denoise(given, nan="inpaint"), clean) > best - 0.4


def test_a_fidelity_map_of_reciprocal_variances_has_sigma_1():
    clean, deviation = photograph(), np.where(np.arange(128) % 32 < 16, 20.0, 30.0)
    given, fidelity = noisy(clean, deviation), deviation**-2
    best = best_psnr(given, clean, 0.03, fidelity=fidelity)
    assert psnr(gputv.denoise(given, sigma=1, fidelity=fidelity), clean) > best - 0.15


def test_pure_noise_is_flattened():
    assert gputv.denoise(noisy(np.full((64, 64), 7), 1)).std() < 0.08


def test_a_hot_pixel_does_not_move_the_weight():
    image = noisy(photograph(), 20).astype(np.float32)
    expected = gputv.solve(image).weight
    image[5, 5] = 1e6
    assert gputv.solve(image).weight == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(("peak", "gain", "loss"), [(5, 1, 0.4), (100, 16, 0.2)])
def test_it_is_the_default_for_poisson_noise(peak, gain, loss):
    clean = gain * photograph(96) * peak / 255
    given = gain * np.random.default_rng(0).poisson(clean / gain).astype(np.float32)
    result = gputv.solve(given, noise="poisson")
    assert psnr(result.x, clean) > best_psnr(given, clean, result.weight, noise="poisson") - loss
    rough = gputv.denoise(given, noise="poisson", rule="discrepancy")
    assert psnr(result.x, clean) > psnr(rough, clean)


def test_dark_subtracted_counts_get_a_remedy_that_works():
    clean = photograph(96) / 10
    given = noisy(np.random.default_rng(1).poisson(clean), 2)
    with pytest.raises(ValueError, match=r'dark frame.*use the default noise="gaussian"'):
        gputv.denoise(given, noise="poisson")
    assert psnr(gputv.denoise(given), clean) > best_psnr(given, clean, 3) - 0.3


def test_it_refuses_laplace_noise():
    with pytest.raises(ValueError, match="needs Gaussian or Poisson noise; got noise='laplace'"):
        gputv.denoise([1, 2, 3], noise="laplace", rule="sure")
