"""The estimate of the noise level, against the noise that was added."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage import data

import gputv
from tests.weights.scenes import ball, colour_photograph, filtered, noisy, photograph, shot, steps


@pytest.mark.parametrize("sigma", [10, 50])
@pytest.mark.parametrize(
    ("scene", "options"),
    [(photograph, {}), (steps, {}), (ball, {}), (colour_photograph, {"channel_axis": -1})],
)
def test_finds_the_noise_that_was_added(scene, options, sigma):
    estimate = gputv.estimate_sigma(noisy(scene(), sigma), **options)
    assert type(estimate) is float
    assert estimate == pytest.approx(sigma, rel=0.06)


@pytest.mark.parametrize("shape", [(1500, 1100), (3, 4000), (700_000,), (9, 10, 11, 12), (1, 5000)])
def test_any_shape(shape):
    assert gputv.estimate_sigma(noisy(np.zeros(shape), 3)) == pytest.approx(3, rel=0.04)


@pytest.mark.parametrize(("scale", "offset"), [(1e-200, 0), (1e200, 0), (1, 1e9), (-1 / 255, 3)])
def test_follows_scale_and_ignores_offset(scale, offset):
    image = noisy(photograph(), 10)
    expected = abs(scale) * gputv.estimate_sigma(image)
    assert gputv.estimate_sigma(scale * image + offset) == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    "clean",
    [np.full((20, 30), 0.1), np.zeros(1), np.zeros((0, 4)), steps(), ball(), data.horse()],
    ids=["constant", "one", "empty", "steps", "ball", "horse"],
)
def test_piecewise_constant_data_has_no_noise(clean):
    assert gputv.estimate_sigma(clean) == 0


def test_edges_are_mostly_not_laplace_noise():
    assert gputv.estimate_sigma(photograph(), noise="laplace") < 4


def test_hot_pixels_are_not_gaussian_noise():
    image = noisy(photograph(), 10)
    image[::40, ::40] = 1e7
    assert gputv.estimate_sigma(image.astype(np.float32)) == pytest.approx(10, rel=0.05)


def test_blank_and_saturated_areas_do_not_hide_the_noise():
    clean = photograph()
    clean[:, :40] = 255
    image = noisy(clean, 10).clip(0, 255).round().astype(np.uint8)
    assert gputv.estimate_sigma(np.pad(image, 64)) == pytest.approx(10, rel=0.07)


def test_where_every_patch_is_clipped_the_least_clipped_count():
    clean = np.where(np.indices((128, 128))[1] < 64, 0, 15)
    assert gputv.estimate_sigma(noisy(clean, 10).clip(0)) == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize("share", [0.02, 0.2, 0.6])
def test_missing_elements_are_left_out(share):
    image = noisy(photograph(), 20)
    missing = np.random.default_rng(1).random(image.shape) < share
    spoiled = np.where(missing, np.nan, image)
    estimate = gputv.estimate_sigma(spoiled, nan="inpaint")
    assert estimate == pytest.approx(20, rel=0.12)
    assert gputv.estimate_sigma(np.ma.array(spoiled, mask=missing)) == estimate
    assert gputv.estimate_sigma(spoiled, fidelity=~missing) == estimate


def test_fidelity_is_the_reciprocal_of_the_relative_variance():
    fidelity = np.where(np.arange(128) < 50, 4.0, 0.25)
    image = noisy(photograph(), 20 / np.sqrt(fidelity))
    assert gputv.estimate_sigma(image, fidelity=fidelity) == pytest.approx(20, rel=0.05)


def test_complex_noise_is_measured_by_its_modulus():
    noise = noisy(np.zeros((80, 80)), 3) + 1j * noisy(np.zeros((80, 80)), 3, seed=1)
    assert gputv.estimate_sigma(noise) == pytest.approx(noise.std(), rel=0.03)


def test_a_batch_gives_the_rms_of_its_items():
    batch = noisy(np.zeros((2, 4000)), [[1], [7]])
    assert gputv.estimate_sigma(batch, axes=1) == pytest.approx(5, rel=0.04)


@pytest.mark.parametrize("clean", [photograph(256), steps(20_000), ball(40)], ids=["2", "1", "3"])
def test_impulses_are_laplace_noise(clean):
    rng = np.random.default_rng(0)
    image = np.where(rng.random(clean.shape) < 0.1, rng.choice([0, 255], clean.shape), clean)
    expected = np.sqrt(np.mean((image - clean) ** 2))
    assert gputv.estimate_sigma(image, noise="laplace") == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize(("peak", "gain"), [(1, 1), (30, 1), (30, 0.01), (300, 16)])
def test_poisson_noise_with_any_gain(peak, gain):
    mean = photograph() * peak / 255
    counts = np.random.default_rng(0).poisson(mean)
    estimate = gputv.estimate_sigma(gain * counts, noise="poisson")
    assert estimate == pytest.approx(gain * mean.mean() ** 0.5, rel=0.05)


@pytest.mark.parametrize(
    ("clean", "width"),
    [(photograph(192), 0.7), (photograph(192), (0, 1)), (steps(8000), 1), (ball(40), (0, 1, 1))],
    ids=["image", "rows", "signal", "slices"],
)
def test_correlated_noise_is_measured_whole(clean, width):
    given = clean + filtered(clean.shape, 15, width)
    assert gputv.estimate_sigma(given) == pytest.approx(15, rel=0.12)


def test_noise_that_grows_with_brightness_is_averaged_over_all_brightnesses():
    clean = photograph(192)
    assert gputv.estimate_sigma(shot(clean)) == pytest.approx(np.std(shot(clean) - clean), rel=0.05)


def test_blurred_edges_are_not_noise_of_their_brightness():
    clean = gaussian_filter(data.camera()[::4, ::4] * 1.0, 1.2)[16:80, 40:104]
    assert gputv.estimate_sigma(noisy(clean, 1.2)) == pytest.approx(1.2, rel=0.1)


def test_channels_may_differ_or_share_their_noise():
    uneven = noisy(np.zeros((64, 64, 3)), [1, 0, 7])
    assert gputv.estimate_sigma(uneven, channel_axis=-1) == pytest.approx(uneven.std(), rel=0.04)
    grey = np.repeat(filtered((96, 96, 1), 5), 3, axis=-1)
    assert gputv.estimate_sigma(grey, channel_axis=-1) == pytest.approx(5, rel=0.1)
    many = noisy(np.zeros((40, 24, 24)), 2)
    assert gputv.estimate_sigma(many, channel_axis=0) == pytest.approx(2, rel=0.04)


def test_every_backend_gives_the_same(backend):
    image = noisy(photograph(48), 10)
    assert gputv.estimate_sigma(backend.array(image)) == pytest.approx(gputv.estimate_sigma(image))


def test_bad_input_is_named():
    with pytest.raises(ValueError, match=r'1 NaN.*nan="inpaint"'):
        gputv.estimate_sigma([1, np.nan, 2])
    with pytest.raises(ValueError, match="noise must be one of"):
        gputv.estimate_sigma([1, 2], noise="pink")
