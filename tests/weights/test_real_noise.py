"""The default call on noise that is not white or not even, against the best weight."""

import tracemalloc

import numpy as np
import pytest
from scipy import ndimage
from skimage import data, draw, transform

import gputv
from tests.oracle import rms
from tests.weights.scenes import (
    ball,
    best_psnr,
    colour_photograph,
    filtered,
    noisy,
    photograph,
    psnr,
    shot,
    steps,
)

pytestmark = pytest.mark.filterwarnings("error::gputv.NoiseWarning")


def loss(given, clean, **options):
    """The decibels that the automatic weight loses, and the noise that it was chosen for."""
    result = gputv.solve(given, **options)
    options.pop("sigma", None)
    return best_psnr(given, clean, result.weight, **options) - psnr(result.x, clean), result.noise


def back_projected(side):
    sinogram, angles = noisy(np.zeros((side * 3 // 2, side)), 1), np.arange(side) * 180 / side
    noise = transform.iradon(sinogram, angles, side, "hann", circle=False)
    return 15 * noise / noise.std()


@pytest.mark.parametrize(
    ("clean", "noise", "options"),
    [
        (photograph(), filtered((128, 128), 15), {}),
        (photograph(), filtered((128, 128), 15, (0, 1)), {}),
        (photograph(), ndimage.zoom(noisy(np.zeros((64, 64)), 15), 2), {}),
        (photograph(), back_projected(128), {}),
        (photograph(), filtered((128, 128), 15), {"sigma": 15}),
        (steps(4000), filtered(4000, 15, 1), {}),
        (ball(32), filtered((32, 32, 32), 15), {}),
        (colour_photograph(), filtered((96, 96, 3), 15, (1, 1, 0.5)), {"channel_axis": -1}),
        (photograph(96) * 1j, filtered((96, 96), 15) + 1j * filtered((96, 96), 15, seed=1), {}),
    ],
    ids=["blur", "rows", "zoom", "tomography", "sigma", "signal", "volume", "colour", "complex"],
)
def test_correlated_noise(clean, noise, options):
    lost, found = loss(clean + noise, clean, **options)
    assert lost < 0.8
    assert found.correlated is True


def test_noise_that_grows_with_brightness():
    lost, found = loss(shot(photograph()), photograph() + 100)
    assert lost < 0.3
    assert found[1:] == (False, True, False)


def test_white_noise_is_called_so():
    assert gputv.solve(noisy(photograph(), 20)).noise == (pytest.approx(20, rel=0.06), 0, 0, 0)


@pytest.mark.parametrize("margin", [108, 600], ids=["whole", "tiles"])
def test_a_small_object_on_zeros(margin):
    clean = photograph(128)[60:100, 40:80]
    given = np.pad(noisy(clean, 15), margin).astype(np.float32)
    weight = gputv.solve(given, max_iter=0, tol=0).weight
    given, clean = given[margin - 8 : 8 - margin, margin - 8 : 8 - margin], np.pad(clean, 8)
    assert psnr(gputv.denoise(given, weight), clean) > best_psnr(given, clean, 10) - 0.5


def test_correlated_noise_beside_a_masked_background():
    clean, outside = photograph(), np.hypot(*(np.indices((128, 128)) - 64)) > 60
    given = clean + filtered(clean.shape, 15)
    wide = np.ma.array(np.pad(given, 100), mask=np.pad(outside, 100, constant_values=True))
    assert gputv.estimate_sigma(wide) == pytest.approx(15, rel=0.15)
    result = gputv.solve(np.ma.array(given, mask=outside))
    assert result.noise.correlated
    assert result.weight == pytest.approx(gputv.solve(given).weight, rel=0.25)
    assert result.removed == pytest.approx(rms((result.x - given)[~outside]), rel=1e-3)


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
def test_rare_counts_are_smoothed(noise):
    counts = np.random.default_rng(0).poisson(0.02, (96, 96)).astype(np.uint8)
    result = gputv.solve(counts, noise=noise, gap_tol=1e-2)
    assert result.noise.sigma == pytest.approx(counts.std(), rel=0.1)
    assert rms(result.x, 0.02) < 0.15 * counts.std()


def test_a_large_image_is_judged_on_tiles_in_little_memory():
    clean = np.tile(data.camera(), (3, 3)).astype(np.float32)
    given = clean + filtered(clean.shape, 15).astype(np.float32)
    tracemalloc.start()
    chosen = gputv.solve(given, tol=0, max_iter=1).weight
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * given.nbytes  # a plain solve holds the data, the answer and a dual of two
    given, clean = given[:512, :512], clean[:512, :512]
    assert psnr(gputv.denoise(given, chosen), clean) > best_psnr(given, clean, chosen) - 0.3


def test_any_thread_count_gives_the_same_bits():
    given = shot(photograph(300)) + filtered((300, 300), 20)
    one, three = (gputv.solve(given, threads=count, tol=1) for count in (1, 3))
    assert (one.weight, one.noise) == (three.weight, three.noise)


def test_every_backend_takes_the_same_tiles_and_probes(backend, monkeypatch):
    monkeypatch.setattr("gputv._weights.samples._TILE_SITES", {2: 256})
    monkeypatch.setattr("gputv._weights.samples._FEWEST_TILES", 8)
    monkeypatch.setattr("gputv._weights.sure._PROBED", 1)
    given = filtered((48, 50), 15, 1) + 60 * (np.arange(50) % 24 < 12)
    expected = gputv.solve(given, tol=0, max_iter=1)
    result, _ = backend.solve(given, tol=0, max_iter=1)
    assert expected.noise.correlated
    assert result.noise == pytest.approx(expected.noise)
    assert result.weight == pytest.approx(expected.weight, rel=0.03)


def drawing():
    """Thin lines with soft edges."""
    page = np.full((128, 128), 255.0)
    for ends in np.random.default_rng(0).integers(0, 128, (25, 4)):
        rows, columns, ink = draw.line_aa(*ends)
        page[rows, columns] *= 1 - ink
    return page.round()


@pytest.mark.parametrize("clean", [drawing(), data.checkerboard(), 255.0 * np.eye(64)])
def test_a_drawing_has_no_noise(clean):
    with pytest.warns(gputv.NoiseWarning, match="No noise was found.*give the noise level"):
        np.testing.assert_array_equal(gputv.denoise(clean), clean)


@pytest.mark.parametrize(
    "clean",
    [
        data.gravel()[:192, :192],
        100 * np.sin(np.arange(2000) * 1.2),
        100 * np.sin(np.add.outer(np.arange(96), 0.6 * np.arange(96))),
    ],
    ids=["gravel", "tone", "fringes"],
)
def test_a_texture_is_kept_with_a_warning(clean):
    with pytest.warns(gputv.NoiseWarning, match="cannot be told from its texture"):
        result = gputv.solve(clean)
    assert result.noise.doubtful
    assert rms(result.x, clean) < 0.06 * clean.std()


def test_a_given_sigma_is_reported_and_needs_no_warning():
    assert gputv.solve(drawing(), sigma=3).noise == (3, False, False, False)


@pytest.mark.parametrize(
    ("given", "options"),
    [
        (noisy(steps(500), 9), {}),
        (noisy(photograph(32), 9), {"boundary": "dirichlet"}),
        (noisy(photograph(32), 9) * (1 + 1j), {}),
        (noisy(photograph(32), 9) * np.array([1, 50]).reshape(2, 1, 1), {"axes": (1, 2)}),
        (noisy(photograph(32), 9), {"fidelity": np.linspace(1, 2, 32)}),
    ],
)
def test_a_result_says_how_much_was_removed(given, options):
    result = gputv.solve(given, 7, **options)
    assert result.noise is None
    assert result.removed == pytest.approx(rms(result.x, given), rel=1e-6)
