"""deconvolve against CVXPY, and its automatic weight against the best one."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage
from skimage.data import camera

import gputv
from gputv._inverse import deconvolution
from tests.inverse.truth import blur_matrix, inside, minimum
from tests.oracle import rms

RANDOM = np.random.default_rng(0)
PSF = np.array([[3.0, 1, 0, 1], [9, 4, 1, 0]])
SHARP = np.kron([[0.0, 1.0], [0.7, 0.2]], np.ones((3, 4)))
BLURRED = ndimage.convolve(SHARP, PSF / PSF.sum())
NOISY = BLURRED + RANDOM.normal(0, 0.05, SHARP.shape)
GAUSSIAN = ndimage.gaussian_filter(np.pad([[1.0]], 4), 1.2)
TIGHT = {"gap_tol": 1e-6}


def expected(data, psf, weight, mode="unknown", **options):
    matrix, shape = blur_matrix(psf, data.shape, mode)
    x = minimum(matrix, data, weight, shape, **options).x
    return x[inside(psf, data.shape)] if mode == "unknown" else x


@pytest.mark.parametrize("mode", ["unknown", "reflect", "wrap"])
@pytest.mark.parametrize(
    ("shape", "lengths"), [((14,), (4,)), ((6, 8), (2, 3)), ((3, 4, 4), (2, 1, 3))]
)
def test_each_mode_gives_the_minimiser(mode, shape, lengths):
    data, psf = RANDOM.random(shape), RANDOM.random(lengths)
    x = gputv.deconvolve(data, psf, 0.01, mode=mode, **TIGHT)
    assert rms(x, expected(data, psf, 0.01, mode)) < 2e-3


@pytest.mark.parametrize("fidelity", [None, RANDOM.choice([0, 0.5, 2], SHARP.shape)])
@pytest.mark.parametrize(("peak", "background"), [(5, 0), (50, 3), (1e5, 100)])
def test_counts_give_the_minimiser_within_a_true_gap(peak, background, fidelity):
    counts, seen = np.random.default_rng(1).poisson(peak * BLURRED + background), []
    matrix, weight = blur_matrix(PSF, SHARP.shape, "wrap")[0], 0.3 / peak**0.5
    trust = 1.0 if fidelity is None else fidelity
    model = {"bounds": (0, None), "background": background / peak, "fidelity": trust}
    truth = minimum(matrix, counts / peak, weight, SHARP.shape, **model)
    options = {"noise": "poisson", "background": background, "fidelity": fidelity, "gap_tol": 1e-4}
    x = gputv.deconvolve(counts, PSF, weight, mode="wrap", callback=seen.append, **options)
    assert x.min() >= 0
    assert truth.evaluate(x / peak) <= truth.objective * (1 + 1e-4)
    for result in seen[1:]:
        assert result.objective / peak == pytest.approx(truth.evaluate(result.x / peak), rel=1e-6)
        assert (result.objective - result.gap) / peak <= truth.objective * (1 + 1e-6)


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
def test_every_backend(backend, transforms, noise):
    data = np.round(40 * NOISY.clip(0) + 2)
    options = {"noise": noise, "background": 2, "gap_tol": 0, "max_iter": 3}
    x = gputv.deconvolve(backend.array(data), PSF, 0.2, **options, **backend.options)
    assert rms(backend.host(x), gputv.deconvolve(data, PSF, 0.2, **options)) < 1e-9


def test_the_automatic_weight_on_every_backend(backend, transforms, monkeypatch):
    monkeypatch.setattr("gputv._inverse.weight._ITERATIONS", 2)  # the other backends are slow
    monkeypatch.setattr("gputv._inverse.weight._MOST_ROUNDS", 2)
    options = {"sigma": 0.05, "gap_tol": 0, "max_iter": 2}
    x = gputv.deconvolve(backend.array(NOISY), PSF, **options, **backend.options)
    assert rms(backend.host(x), gputv.deconvolve(NOISY, PSF, **options)) < 1e-9


def test_a_background_is_subtracted_from_gaussian_data():
    ramp = np.arange(8.0)
    x = gputv.deconvolve(NOISY + ramp, PSF, 0.02, background=ramp, **TIGHT)
    assert rms(x, expected(NOISY, PSF, 0.02)) < 2e-3


def test_each_item_of_a_batch_has_its_weight_and_axes_follow_the_psf():
    stack, weights = np.stack([NOISY.T, 5 * NOISY.T[::-1]], axis=1), np.array([[0.02], [0.3]])
    x = gputv.deconvolve(stack, PSF, weights, axes=(2, 0), spacing=(2, 1), **TIGHT)
    assert x.flags.c_contiguous
    for item in (0, 1):
        truth = expected(stack[:, item].T, PSF, weights[item, 0], spacing=(2, 1))
        assert rms(x[:, item].T, truth) < 5e-3


def test_a_psf_of_fewer_axes_blurs_the_last_ones():
    x = gputv.deconvolve(np.stack([NOISY, NOISY]), PSF, 0.02)
    assert np.array_equal(x, np.stack([gputv.deconvolve(NOISY, PSF, 0.02)] * 2))


@pytest.mark.parametrize("psf", [PSF, PSF[..., None]])
def test_colours_share_their_edges(psf):
    colours = np.stack([NOISY, NOISY[::-1], 1 - NOISY])
    matrix = np.kron(np.eye(3), blur_matrix(PSF, SHARP.shape, "reflect")[0])
    truth = minimum(matrix, colours, 0.05, colours.shape, channel_axis=0).x
    x = gputv.deconvolve(
        np.moveaxis(colours, 0, -1), psf, 0.05, mode="reflect", channel_axis=-1, **TIGHT
    )
    assert rms(np.moveaxis(x, -1, 0), truth) < 2e-3


def test_it_returns_what_denoise_returns():
    for data in ((100 * BLURRED).astype("u1"), NOISY.astype("f2"), NOISY * 1j, np.zeros((0, 5))):
        x, like = gputv.deconvolve(data, PSF, 1), gputv.denoise(data, 1)
        assert (x.shape, x.dtype) == (like.shape, like.dtype)
    labelled = xr.DataArray(NOISY.T, dims=("x", "y"), attrs={"unit": "V"})
    x = gputv.deconvolve(labelled, PSF, 0.02, axes=("y", "x"))
    assert x.attrs == labelled.attrs
    assert np.array_equal(x.values.T, gputv.deconvolve(NOISY, PSF, 0.02))


def test_masked_elements_are_missing():
    missing = RANDOM.random(SHARP.shape) < 0.1
    x = gputv.deconvolve(
        np.ma.array(np.where(missing, 1e9, NOISY), mask=missing), PSF, 0.05, **TIGHT
    )
    assert rms(x, expected(NOISY, PSF, 0.05, fidelity=~missing)) < 5e-3


def test_nan_may_be_kept():
    stack = np.stack([np.where(SHARP == 0.7, np.nan, NOISY), NOISY * np.nan])
    x = gputv.deconvolve(stack, PSF, 0.05, nan="keep")
    filled = gputv.deconvolve(stack[0], PSF, 0.05, nan="inpaint")
    np.testing.assert_array_equal(x, np.where(np.isnan(stack), np.nan, filled))


def photograph():
    """A crop, and the same crop of the blurred whole."""
    whole = camera()[::4, ::4] / 255
    return whole[16:80, 40:104], ndimage.convolve(whole, GAUSSIAN)[16:80, 40:104]


def test_the_default_mode_does_not_ring():
    sharp, blurred = photograph()
    errors = [
        rms(gputv.deconvolve(blurred, GAUSSIAN, 1e-3, mode=mode), sharp)
        for mode in ("unknown", "wrap")
    ]
    assert errors[0] < 0.8 * rms(blurred, sharp) < errors[1]


@pytest.mark.parametrize(
    ("noise", "level"), [("gaussian", 0.005), ("gaussian", 0.05), ("poisson", 200)]
)
def test_the_automatic_weight_is_near_the_best(noise, level):
    (sharp, blurred), random, seen = photograph(), np.random.default_rng(0), []
    if noise == "poisson":
        sharp, data = level * sharp, random.poisson(level * blurred).astype("f4")
    else:
        data = random.normal(blurred, level).astype("f4")
    error = rms(gputv.deconvolve(data, GAUSSIAN, noise=noise, callback=seen.append), sharp)
    others = [gputv.deconvolve(data, GAUSSIAN, k * seen[0].weight, noise=noise) for k in (0.4, 2.5)]
    assert 20 * np.log10(error / min(rms(x, sharp) for x in others)) < 0.1


def test_a_large_item_takes_the_weight_of_its_busiest_tile(monkeypatch):
    monkeypatch.setattr(deconvolution, "_TILE_SITES", 64 * 64)
    data = np.random.default_rng(0).normal(np.pad(photograph()[1], ((64, 0), (0, 0))), 0.02)
    weights = []
    for part in (data, data[64:]):
        gputv.deconvolve(
            part, GAUSSIAN, sigma=0.02, callback=lambda r: weights.append(r.weight) or True
        )
    assert weights[0] == weights[1]


def test_data_without_noise_gets_a_small_weight():
    np.testing.assert_allclose(gputv.deconvolve(np.full((9, 9), 3.0), PSF), 3)
    assert rms(gputv.deconvolve(BLURRED, PSF), SHARP) < 0.01 * rms(BLURRED, SHARP)


def test_a_first_estimate_of_the_noise_that_is_far_too_high_is_corrected(monkeypatch):
    data, weights = np.random.default_rng(0).normal(photograph()[1], 0.005).astype("f4"), []
    for guess in (0.005, 0.1):
        monkeypatch.setattr("gputv._api.deconvolve.estimate_sigma", lambda *_, g=guess, **__: g)
        gputv.deconvolve(data, GAUSSIAN, callback=lambda r: weights.append(r.weight) or True)
    assert weights[1] == pytest.approx(weights[0], rel=0.3)


@pytest.mark.parametrize(
    ("data", "psf", "options", "message"),
    [
        (NOISY, PSF, {"mode": "zero"}, "mode must be one of"),
        (NOISY, PSF, {"noise": "laplace"}, "noise must be one of 'gaussian', 'poisson'"),
        (NOISY - 1, PSF, {"noise": "poisson"}, "add it back and pass it as background"),
        (BLURRED, PSF - 1, {"noise": "poisson"}, "psf without negative values"),
        (BLURRED, PSF, {"noise": "poisson", "background": -1}, "background must be finite and at"),
        (NOISY, PSF, {"background": np.ones(3)}, "background must broadcast"),
        (NOISY, PSF, {"sigma": 1}, "either weight or sigma"),
        (NOISY[0], PSF, {}, "an axis for each of the 1 blurred axes"),
        (np.ones((8, 8, 3)), PSF, {}, "looks like a colour image"),
    ],
)
def test_bad_input_is_named(data, psf, options, message):
    with pytest.raises(ValueError, match=message):
        gputv.deconvolve(data, psf, 0.1, **options)
