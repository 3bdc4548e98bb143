"""tv="tgv" against CVXPY and closed forms, and what it refuses."""

import functools

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import gputv
from gputv._base.extension import native
from gputv._cli import main
from tests import tgv_oracle
from tests.oracle import rms


def scene(shape, seed=0, noise=0.1):
    """A ramp with a step, and noise."""
    ramp = sum(
        (k + 1) * x / n for k, (x, n) in enumerate(zip(np.indices(shape), shape, strict=True))
    )
    return ramp / 3 + 0.5 * (ramp > 1) + np.random.default_rng(seed).normal(0, noise, shape)


def affine(shape):
    return 0.7 + sum(
        slope * x for slope, x in zip((0.13, -0.31, 0.07), np.indices(shape), strict=False)
    )


def affine_fit(data):
    basis = np.stack([np.ones(data.shape), *np.indices(data.shape)], -1).reshape(data.size, -1)
    return (basis @ np.linalg.lstsq(basis, data.ravel().astype(float))[0]).reshape(data.shape)


CASES = {
    "image": (scene((7, 9)).astype(np.float32), 0.1, {}),
    "signal": (scene((40,)), 0.2, {"tgv_ratio": 3.0}),
    "volume": (scene((4, 5, 6)), 0.05, {"spacing": (2.0, 0.8, 1.0), "tgv_ratio": 1.0}),
    "channels": (scene((6, 5, 3)), 0.1, {"channel_axis": -1}),
    "complex": (scene((5, 6)) + 1j * scene((5, 6), 1)[::-1], 0.1, {"tgv_ratio": 0.7}),
    "spaced": (1000 + 300 * scene((6, 7)), 9.0, {"spacing": (0.5, 0.25), "tgv_ratio": 0.4}),
    "thin": (scene((2, 1, 9)).astype(np.float32), 0.1, {}),
    "affine answer": (scene((5, 4, 6)), 30.0, {"spacing": (1.0, 2.0, 3.0)}),
}


@functools.cache
def exact(name):
    data, weight, options = CASES[name]
    return tgv_oracle.exact(data, weight, **options)


@pytest.mark.sampled(strict=len(CASES), gpu=2)
@pytest.mark.parametrize("name", CASES)
def test_it_equals_cvxpy_within_the_bound(backend, name):
    (data, weight, options), (minimiser, least) = CASES[name], exact(name)
    result, x = backend.solve(data, weight, tv="tgv", **options)
    assert result.converged
    assert result.fused == backend.fused
    assert x.dtype == data.dtype
    assert rms(x, minimiser) <= result.error_bound + 1e-8
    assert result.error_bound <= 0.01 * rms(x, data)
    assert -1e-7 * least <= result.objective - least <= result.gap + 1e-9 * least


@pytest.mark.parametrize("name", CASES)
def test_the_bound_holds_at_every_check_down_to_a_tight_tolerance(name):
    (data, weight, options), (minimiser, least) = CASES[name], exact(name)
    tol, seen = np.std(data) * (2e-3 if data.dtype == np.float32 else 1e-5), []
    result = gputv.solve(data, weight, tv="tgv", tol=tol, callback=seen.append, **options)
    assert result.converged
    for check in seen:
        assert rms(check.x, minimiser) <= check.error_bound + 1e-7
        assert check.objective - least <= check.gap + 1e-9 * least


@pytest.mark.parametrize("name", ["image", "spaced", "affine answer"])
def test_the_returned_dual_is_the_proof(name):
    """With the oracle's matrices and in the caller's units: feasible, balanced, and that gap."""
    data, weight, options = CASES[name]
    result = gputv.solve(data, weight, tv="tgv", **options)
    spacing, ratio = (
        np.broadcast_to(options.get("spacing", 1), data.ndim),
        options.get("tgv_ratio", 2),
    )
    first, second = tgv_oracle._terms(data.shape, spacing)
    p, q, v = np.split(result.dual.reshape(-1, data.size).astype(float), [data.ndim, -data.ndim])
    assert np.linalg.norm(p, axis=0).max() <= weight * (1 + 1e-6)
    assert np.linalg.norm(q, axis=0).max() <= ratio * weight * (1 + 1e-6)
    force = sum(m.T @ part for m, part in zip(first + second, [*p, *q], strict=True))
    np.testing.assert_allclose(force[data.size :], 0, atol=1e-5 * weight)
    exact_flows = force[data.size :].reshape(p.shape) + p
    assert np.linalg.norm(exact_flows, axis=0).max() <= weight  # rounding is allowed for
    both, f, d = np.concatenate([result.x.ravel(), *v]), data.ravel(), force[: data.size]
    sizes = [np.linalg.norm([m @ both for m in part], axis=0).sum() for part in (first, second)]
    objective = np.sum((result.x - data) ** 2) / 2 + weight * (sizes[0] + ratio * sizes[1])
    assert result.objective == pytest.approx(objective, rel=1e-5)
    assert objective - (f @ d - d @ d / 2) <= result.gap + 1e-6 * objective


@pytest.mark.sampled(strict=10, gpu=5)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(23, 17), (50,), (5, 6, 7), (1, 1), (2,)])
def test_an_affine_array_is_unchanged(backend, shape, dtype):
    data = affine(shape).astype(dtype)
    result, x = backend.solve(data, 0.3, tv="tgv")
    assert result.converged
    np.testing.assert_allclose(x, data, rtol=0, atol=8 * np.spacing(np.abs(data).max()))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("weight", [1e3, 1e30])
def test_a_large_weight_gives_the_affine_fit_even_outside_the_range(weight, dtype):
    data = np.zeros((30, 41), dtype)
    data[15:] = 1
    result = gputv.solve(data, weight, tv="tgv")
    assert result.x.min() < -0.2
    assert rms(result.x, affine_fit(data)) <= result.error_bound < 100 * np.finfo(dtype).eps + 1e-10


def test_an_iterated_answer_is_not_clamped_to_the_range():
    data = np.clip(np.arange(24.0), 0, 12)
    minimiser, _ = tgv_oracle.exact(data, 5.0)
    result = gputv.solve(data, 5.0, tv="tgv", tol=1e-4)
    assert result.iterations
    assert minimiser.max() > 12.1
    assert rms(result.x, minimiser) <= result.error_bound


def test_each_item_of_a_batch_has_its_own_weight_and_scale():
    image, weight, _ = CASES["image"]
    data, weights = np.stack([image, 64 * image, image, image]), [weight, 64 * weight, 0, 1e4]
    result = gputv.solve(data, np.reshape(weights, (4, 1, 1)), tv="tgv", axes=(1, 2))
    x = result.x
    assert result.converged
    assert rms(x[0], exact("image")[0]) <= 0.01 * rms(x[0], image)
    assert rms(x[1], 64 * exact("image")[0]) <= result.error_bound
    np.testing.assert_array_equal(x[2], image)
    np.testing.assert_allclose(x[3], affine_fit(image), atol=1e-6)


def test_every_backend_leaves_the_finished_items_of_a_batch_alone(backend):
    data, weights = np.stack([CASES["image"][0]] * 3), np.reshape([0.1, 0, 1e4], (3, 1, 1))
    options = {"tv": "tgv", "axes": (1, 2), "tol": 0.02}
    result, x = backend.solve(data, weights, **options)
    assert result.iterations
    assert rms(x[0], exact("image")[0]) <= result.error_bound
    np.testing.assert_array_equal(x[1], data[1])
    np.testing.assert_allclose(x[2], affine_fit(data[2]), atol=1e-6)


def test_a_scalar_fidelity_divides_the_weight():
    data, weight, options = CASES["spaced"]
    result = gputv.solve(data, 3 * weight, tv="tgv", fidelity=3, **options)
    assert rms(result.x, exact("spaced")[0]) <= result.error_bound


@pytest.mark.parametrize("shape", [(3, 200, 131), (1, 40, 30, 35), (1, 60_001)])
def test_the_threads_change_no_bit(shape):
    data = scene(shape).astype(np.float32)
    options = {"tv": "tgv", "axes": range(1, len(shape)), "tol": 0, "max_iter": 40}
    one, *others = (gputv.solve(data, 0.1, threads=n, **options) for n in (1, 2, 7))
    for other in others:
        np.testing.assert_array_equal(other.x, one.x)
        np.testing.assert_array_equal(other.dual, one.dual)
        assert other.error_bound == one.error_bound


@pytest.mark.parametrize("instructions", native().instruction_sets())
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(2, 1100), (1, 37, 53), (3, 9, 16), (2, 6, 5, 35)])
def test_the_cpu_kernel_follows_the_reference(monkeypatch, shape, dtype, instructions):
    monkeypatch.setattr(native(), "instruction_sets", lambda: [instructions])
    data, spacing = scene(shape).astype(dtype), (1.0, 1.5, 0.8)[: len(shape) - 1]
    options = {"tv": "tgv", "channel_axis": 0, "spacing": spacing, "tol": 0, "max_iter": 20}
    fused, reference = (gputv.solve(data, 0.1, fused=on, **options) for on in (True, False))
    tolerance = 200 * float(np.finfo(dtype).eps)
    np.testing.assert_allclose(fused.x, reference.x, atol=tolerance)
    np.testing.assert_allclose(fused.dual, reference.dual, atol=tolerance)
    assert fused.gap == pytest.approx(reference.gap, rel=tolerance * 50)


def test_checks_do_not_change_a_counted_solve():
    options = {"tv": "tgv", "tol": 0, "max_iter": 150}
    x = gputv.denoise(scene((20, 21)), 0.1, **options)
    np.testing.assert_array_equal(gputv.denoise(scene((20, 21)), 0.1, check_every=7, **options), x)


def test_init_takes_over_the_slopes_and_the_dual():
    data, weight, options = CASES["spaced"]
    first = gputv.solve(data, weight, tv="tgv", **options)
    again = gputv.solve(data, weight, tv="tgv", init=first, **options)
    assert first.iterations > again.iterations == 0
    closer = gputv.solve(data, weight, tv="tgv", init=first, tol=first.error_bound / 20, **options)
    assert rms(closer.x, exact("spaced")[0]) <= closer.error_bound <= first.error_bound / 20
    with pytest.raises(ValueError, match="init must come from a problem of the same"):
        gputv.solve(data, weight, tv="tgv", init=gputv.solve(data, weight))
    with pytest.raises(ValueError, match="init must come from a problem of the same"):
        gputv.solve(data, weight, init=first)


def test_float32_goes_on_in_float64_or_says_that_it_stalled():
    data, weight, _ = CASES["image"]
    result = gputv.solve(data, weight, tv="tgv", gap_tol=5e-7)
    assert result.converged
    assert result.x.dtype == np.float32
    assert rms(result.x, exact("image")[0]) <= result.error_bound < 1e-4
    with pytest.warns(gputv.ConvergenceWarning, match="stalled"):
        result = gputv.solve(data, weight, tv="tgv", tol=1e-8)
    assert rms(result.x, exact("image")[0]) <= result.error_bound


@pytest.mark.parametrize("rule", ["sure", "discrepancy"])
def test_the_automatic_weight_beats_that_of_tv_on_a_ramp(rule):
    clean, noisy = scene((48, 48), noise=0), scene((48, 48), noise=0.05).astype(np.float32)
    tgv, tv = (gputv.denoise(noisy, tv=tv, rule=rule) for tv in ("tgv", "isotropic"))
    assert rms(tgv, clean) < 0.9 * rms(tv, clean)


@pytest.mark.parametrize(("accuracy", "scale"), [({}, 30), ({"tol": 0, "max_iter": 100}, 2)])
def test_the_prox_follows_changes_of_data_scale_and_step(accuracy, scale):
    data, weight, _ = CASES["image"]
    g, minimiser = gputv.TotalVariation(weight, data.shape, tv="tgv", **accuracy), exact("image")[0]
    for other, tau in (data[::-1], 1), (affine(data.shape) / 9, 1), (scale * data, 9), (data, 1e5):
        g.prox(other.astype(np.float32), tau)
        for _ in range(5):
            x = g.prox(data.ravel())
        assert rms(x, minimiser.ravel()) <= 0.01 * rms(data, minimiser)


@pytest.mark.parametrize("name", ["image", "signal", "volume", "complex", "spaced"])
def test_the_value_is_the_minimum_over_the_slopes(name):
    data, _, options = CASES[name]
    least = tgv_oracle.value(data, **options)
    value = gputv.total_variation(data, tv="tgv", **options)
    assert least * (1 - 1e-8) <= value <= least * 1.001
    assert gputv.TotalVariation(3, tv="tgv", **options)(data) == pytest.approx(3 * value)


def test_an_affine_array_has_no_variation():
    assert gputv.total_variation(affine((20, 30)), tv="tgv") < 1e-9


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_reconstruct_reaches_the_minimum_and_reports_its_objective(dtype):
    random, shape, grid = np.random.default_rng(0), (6, 7), {"tgv_ratio": 1.5, "spacing": (1, 2)}
    matrix = random.normal(size=(30, 42))
    data = (matrix @ (40 * scene(shape, noise=0)).ravel() + random.normal(0, 4, 30)).astype(dtype)
    x = cp.Variable((42, 1))
    misfit = cp.sum_squares(matrix @ x[:, 0] - data) / 2
    least = tgv_oracle.minimum(misfit + 20 * tgv_oracle.tgv(x, shape, **grid))
    solve = functools.partial(gputv.reconstruct, data, matrix, 20, shape=shape, tv="tgv", **grid)
    result, early = solve(), solve(gap_tol=0, max_iter=3)
    assert result.converged
    assert result.gap is None
    assert result.objective == pytest.approx(least, rel=1e-3)
    for each in result, early:
        misfit = np.sum((matrix @ each.x.ravel() - data) ** 2) / 2
        true = misfit + 20 * tgv_oracle.value(each.x, **grid)
        assert each.objective == pytest.approx(true, rel=1e-3)
    slopes = np.diff(result.x, axis=1) / 2
    assert np.median(np.abs(result.dual[-1, :, :-1] - slopes)) < 0.01 * np.median(np.abs(slopes))


def test_deconvolve_takes_it_too():
    clean, psf = scene((24, 24), noise=0), np.ones((3, 3)) / 9
    blurred = ndimage.convolve(clean, psf) + np.random.default_rng(0).normal(0, 0.02, clean.shape)
    tgv, tv = (gputv.deconvolve(blurred, psf, 0.004, tv=tv) for tv in ("tgv", "isotropic"))
    assert rms(tgv, clean) < min(rms(tv, clean), rms(blurred, clean) / 2)
    for name, value in {"noise": "poisson", "bounds": (0, None), "huber": 1}.items():
        with pytest.raises(ValueError, match=f'tv="tgv" does not take {name}'):
            gputv.deconvolve(blurred, psf, 0.004, tv="tgv", **{name: value})


def test_the_command(tmp_path, capsys):
    data, weight, _ = CASES["signal"]
    np.save(source := tmp_path / "in.npy", data)
    command = ["denoise", str(source), str(tmp_path / "out.npy"), "--weight", str(weight)]
    assert main([*command, "--tgv-ratio", "3"])
    assert "--tgv-ratio needs --tv tgv" in capsys.readouterr().err
    assert not main([*command, "--tv", "tgv", "--tgv-ratio", "3"])
    x = np.load(tmp_path / "out.npy")
    assert rms(x, exact("signal")[0]) <= 0.01 * rms(x, data)


def test_dask_chunks_must_hold_whole_items():
    image, weight, _ = CASES["image"]
    data, options = da.from_array(np.stack([image] * 3), (2, -1, -1)), {"tv": "tgv", "axes": (1, 2)}
    result = gputv.solve(data, weight, **options)
    assert rms(result.x.compute()[2], exact("image")[0]) <= result.error_bound
    assert gputv.solve(data, weight, init=result, **options).iterations == 0
    with pytest.raises(ValueError, match='tv="tgv" cannot be used on chunks that cut'):
        gputv.solve(data.rechunk((1, 4, 4)), weight, **options)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"noise": "laplace"}, 'noise="laplace"'),
        ({"noise": "poisson"}, 'noise="poisson"'),
        ({"boundary": "periodic"}, 'boundary="periodic"'),
        ({"boundary": "dirichlet"}, 'boundary="dirichlet"'),
        ({"huber": 0.1}, "huber"),
        ({"bounds": (0, 1)}, "bounds"),
        ({"fidelity": np.ones((4, 5))}, "fidelity map"),
        ({"multiscale": True}, "multiscale"),
        ({"data": np.array([1, np.nan, 2]), "nan": "inpaint"}, 'nan="inpaint"'),
        ({"data": np.array([1, np.nan, 2]), "nan": "keep"}, 'nan="keep"'),
        ({"data": np.ma.masked_equal([1, 5, 2], 5)}, "masked"),
        ({"data": np.ones((2, 2, 2, 2))}, "at most 3 smoothed axes"),
        ({"data": np.array([0, 6e4, 6e4], np.float16)}, "largest float16"),
        ({"spacing": 1e-9}, "tgv_ratio must lie between"),
        *(({"method": name}, f'method="{name}"') for name in ("direct", "fixed-point", "mm")),
    ],
)
def test_what_it_does_not_take_is_refused_by_name(options, named):
    with pytest.raises(ValueError, match=named) as error:
        gputv.solve(**{"data": np.ones((4, 5)), "weight": 0.1, "tv": "tgv"} | options)
    assert "tgv" in str(error.value)


@pytest.mark.parametrize("ratio", [0, -1, np.nan, np.inf, "2", None, [1, 2]])
def test_a_bad_ratio_is_refused(ratio):
    with pytest.raises((ValueError, TypeError), match="tgv_ratio"):
        gputv.solve(np.ones((4, 5)), 0.1, tv="tgv", tgv_ratio=ratio)


def test_other_functions_and_kinds_refuse_it():
    data = scene((6, 6))
    with pytest.raises(ValueError, match='tgv_ratio needs tv="tgv"'):
        gputv.denoise(data, 0.1, tgv_ratio=3)
    with pytest.raises(ValueError, match='inpaint does not take tv="tgv"'):
        gputv.inpaint(data, data > 1, tv="tgv")
    with pytest.raises(ValueError, match='decompose does not take tv="tgv"'):
        gputv.decompose(data, 0.1, 0.1, tv="tgv")
