"""The discrepancy rule: the residual has the size of the noise."""

import numpy as np
import pytest

import gputv
from tests.oracle import rms
from tests.weights.scenes import ball, colour_photograph, noisy, photograph, psnr, steps


@pytest.mark.parametrize("sigma", [2, 50])
@pytest.mark.parametrize(
    ("scene", "options"),
    [
        (photograph, {}),
        (steps, {}),
        (ball, {"tv": "upwind", "spacing": (3, 1, 1)}),
        (colour_photograph, {"channel_axis": -1}),
        (photograph, {"boundary": "dirichlet", "tv": "anisotropic"}),
    ],
)
def test_gaussian_residual_matches_sigma(scene, options, sigma):
    given = noisy(scene(), sigma).astype(np.float32)
    answer = gputv.denoise(given, sigma=sigma, rule="discrepancy", **options)
    assert rms(answer, given) == pytest.approx(sigma, rel=0.01)


def test_two_points_have_a_closed_form():
    """Each moves by the weight, until they meet."""
    result = gputv.solve([0.0, 10.0], sigma=3, rule="discrepancy")
    assert result.weight == pytest.approx(3, rel=0.01)


def spoil(kind, clean):
    rng = np.random.default_rng(0)
    if kind == "impulses":
        return np.where(rng.random(clean.shape) < 0.1, rng.choice([0, 255], clean.shape), clean)
    return rng.laplace(clean, 15) if kind == "tails" else 8.0 * rng.poisson(clean / 8)


@pytest.mark.parametrize(
    ("kind", "noise"), [("impulses", "laplace"), ("tails", "laplace"), ("counts", "poisson")]
)
def test_it_serves_the_other_noises(kind, noise):
    clean = photograph(128)[48:, :80]
    given = spoil(kind, clean).astype(np.float32)
    sigma = rms(given, clean)
    answer = gputv.denoise(given, sigma=sigma, noise=noise, rule="discrepancy")
    assert rms(answer, given) == pytest.approx(sigma, rel=0.01)
    assert psnr(answer, clean) > psnr(given, clean) + 4
    assert psnr(gputv.denoise(given, noise=noise), clean) > psnr(given, clean) + 4


def test_a_blank_background_does_not_count_as_residual():
    patch = noisy(photograph(48), 15)
    answer = gputv.denoise(np.pad(patch, 40), rule="discrepancy")
    assert rms(answer[40:-40, 40:-40], patch) == pytest.approx(15, rel=0.15)


def test_the_residual_is_weighted_by_fidelity_and_taken_over_known_elements():
    fidelity = np.random.default_rng(1).choice([0, 2, 5], (64, 64))
    given = noisy(photograph(64), 10)
    answer = gputv.denoise(given, sigma=20, fidelity=fidelity, rule="discrepancy")
    assert rms((np.sqrt(fidelity) * (answer - given))[fidelity > 0]) == pytest.approx(20, rel=0.01)


def test_complex_residual_is_measured_by_its_modulus():
    given = noisy(photograph(64), 10) + 1j * noisy(photograph(64).T, 10, seed=1)
    answer = gputv.denoise(given, sigma=14, rule="discrepancy")
    assert rms(answer, given) == pytest.approx(14, rel=0.01)


@pytest.mark.parametrize("sigma", [100, 1e30])
@pytest.mark.parametrize("noise", ["gaussian", "laplace", "poisson"])
def test_a_sigma_above_the_spread_gives_a_constant(noise, sigma):
    given = np.abs(noisy(np.full((16, 16), 50), 10))
    answer = gputv.denoise(given, sigma=sigma, noise=noise, rule="discrepancy")
    level = np.median(given) if noise == "laplace" else given.mean()
    np.testing.assert_allclose(answer, level, atol=0.3)


def test_bounds_that_move_the_data_further_than_sigma_leave_it_unsmoothed():
    given = noisy(photograph(32), 10)
    bounds = np.quantile(given, [0.25, 0.75])
    answer = gputv.denoise(given, sigma=1, bounds=bounds, rule="discrepancy")
    assert rms(answer, given.clip(*bounds)) < 0.3
