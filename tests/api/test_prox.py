"""TotalVariation, by itself and inside PyProximal's solvers."""

import tracemalloc
import warnings

import cvxpy as cp
import numpy as np
import pylops
import pyproximal
import pytest
from pyproximal.optimization import primal, primaldual

import gputv
from tests.oracle import exact, rms, variation

SHAPE = (12, 10)
RANDOM = np.random.default_rng(0)
SHARP = np.kron([[0.0, 1.0], [0.7, 0.2]], np.ones((6, 5)))
NOISY = SHARP + RANDOM.normal(0, 0.1, SHAPE)
BLUR = pylops.Smoothing2D((3, 5), SHAPE)
BLURRED = BLUR @ SHARP.ravel() + RANDOM.normal(0, 0.02, SHARP.size)
MODELS = [
    {},
    {"tv": "anisotropic"},
    {"tv": "upwind", "boundary": "periodic"},
    {"boundary": "dirichlet", "spacing": (2, 1)},
    {"huber": 0.05, "bounds": (0.1, 0.8)},
    {"fidelity": RANDOM.uniform(0.5, 2, SHAPE)},
    {"channel_axis": 1},
]


def excess(x, weight, **options):
    """That of the deblurring objective over CVXPY's minimum, relative."""
    u = cp.Variable((SHARP.size, 1))
    misfit = cp.sum_squares(BLUR.todense() @ u - BLURRED[:, None]) / 2
    objective = misfit + weight * variation(u, SHAPE, **options)
    least = cp.Problem(cp.Minimize(objective)).solve("CLARABEL")
    u.value = x.reshape(-1, 1)
    return objective.value / least - 1


@pytest.mark.parametrize("options", MODELS, ids=lambda options: "-".join(options))
@pytest.mark.sampled(strict=3)
def test_each_of_a_sequence_of_calls_is_the_minimiser(backend, options):
    """The data drifts, jumps, and leaves the range it had; the step changes and vanishes."""
    g = gputv.TotalVariation(0.05, SHAPE, tol=1e-3, **options, **backend.options)
    calls = (NOISY, 1), (1.01 * NOISY, 1), (NOISY[::-1], 2), (30 * NOISY - 9, 2), (NOISY, 0)
    for data, tau in (*calls, (NOISY / 50, 0.1), (NOISY / 50, 0.1)):
        x = g.prox(backend.array(data.ravel()), np.float32(tau))
        assert x.shape == (NOISY.size,)
        assert rms(backend.host(x), exact(data, 0.05 * tau, **options).x.ravel()) < 1e-3


def test_the_default_is_accurate_for_an_unrelated_array_and_a_flattening_step():
    g = gputv.TotalVariation(0.1)
    for data, tau in ((NOISY, 1), (NOISY[::-1], 1), (NOISY, 1e6), (NOISY + 0.01, 1e6), (NOISY, 1)):
        truth = exact(data, 0.1 * min(tau, 100)).x
        assert rms(g.prox(data, tau), truth) < 0.01 * rms(data, truth)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (NOISY.ravel(), {}),
        (NOISY + 1j * NOISY[::-1], {}),
        (NOISY, {"axes": 0}),
        ((100 * SHARP).astype(np.uint8), {}),
        (NOISY.astype(np.float16), {}),
        (np.ma.array(NOISY, mask=NOISY > 1.1), {"gap_tol": 1e-7}),
        (np.zeros((0, 3)), {}),
    ],
)
def test_it_takes_what_denoise_takes(data, options):
    g, expected = gputv.TotalVariation(0.1, **options), gputv.denoise(data, 0.2, **options)
    for _ in range(2):
        x = g.prox(data, 2)
        assert (x.shape, x.dtype) == (expected.shape, expected.dtype)
        np.testing.assert_allclose(x, expected, atol=0.02)


def test_the_value_is_the_weighted_variation(backend):
    u = cp.Variable((NOISY.size, 1), value=NOISY.reshape(-1, 1))
    g = gputv.TotalVariation(0.3, SHAPE, tv="symmetric", huber=0.1, **backend.options)
    expected = 0.3 * variation(u, SHAPE, tv="symmetric", huber=0.1).value
    assert g(backend.array(NOISY.ravel())) == pytest.approx(expected)


def test_each_item_of_a_batch_has_its_weight():
    g = gputv.TotalVariation([[1.0], [0.25]], axes=1)
    assert g([[0, 2], [0, 4]]) == pytest.approx(3)
    np.testing.assert_allclose(g.prox([[0.0, 2], [0, 4]], 0.5), [[0.5, 1.5], [0.125, 3.875]])


def test_proxdual_projects_onto_the_divergences_of_bounded_fields(backend):
    """For two samples those are (-p, p) with |p| at most the weight, whatever the step."""
    g = gputv.TotalVariation(0.5, **backend.options)
    for given, expected in (([0.0, 4.0], [-0.5, 0.5]), ([1.0, 1.4], [-0.2, 0.2])):
        x = g.proxdual(backend.array(np.array(given)), 3.0)
        np.testing.assert_allclose(backend.host(x), expected)


def test_out_may_be_x_and_an_earlier_answer_stays():
    g, x = gputv.TotalVariation(0.1, SHAPE), NOISY.ravel().copy()
    first = g.prox(x, 1)
    kept = first.copy()
    assert g.prox(x, 1, out=x) is x
    g.prox(NOISY[::-1], 1)
    np.testing.assert_array_equal(first, kept)
    np.testing.assert_allclose(x, kept, atol=2e-3)


def test_a_warm_call_allocates_only_its_answer():
    images = RANDOM.random((3, 100, 100), np.float32)
    g = gputv.TotalVariation(0.1)
    g.prox(images[0]), g.prox(images[1])
    tracemalloc.start()
    g.prox(images[2])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * images[2].nbytes


@pytest.mark.parametrize("options", [{}, {"tv": "anisotropic"}, {"tol": 0, "max_iter": 20}])
@pytest.mark.parametrize("weight", [0.002, 0.05])
def test_fista_deblurs_to_the_objective_of_cvxpy(weight, options):
    g, misfit = gputv.TotalVariation(weight, SHAPE, **options), pyproximal.L2(Op=BLUR, b=BLURRED)
    x = primal.ProximalGradient(misfit, g, BLURRED, tau=1.0, niter=300, acceleration="fista")
    assert excess(x, weight, tv=options.get("tv", "isotropic")) < 1e-4


def test_backtracking_admm_and_the_primal_dual_method_take_it_too():
    def solver(method, *rest, **options):
        misfit = pyproximal.L2(Op=BLUR, b=BLURRED, niter=20)
        return method(misfit, gputv.TotalVariation(0.05, SHAPE), *rest, niter=300, **options)

    assert excess(solver(primal.ProximalGradient, BLURRED, acceleration="fista"), 0.05) < 1e-4
    assert excess(solver(primal.ADMM, BLURRED, tau=3.0)[1], 0.05) < 1e-4
    identity = pylops.Identity(SHARP.size)
    assert excess(solver(primaldual.PrimalDual, identity, BLURRED, tau=3.0, mu=0.3), 0.05) < 1e-3


def test_data_that_shrinks_by_orders_of_magnitude_is_scaled_anew():
    data, options = np.stack([NOISY, NOISY.T.reshape(SHAPE) + 3]).astype("f4"), {"axes": (1, 2)}
    g = gputv.TotalVariation(0.1, tol=0, max_iter=300, **options)
    g.prox(data * np.float32([[[1e9]], [[1]]]))
    assert rms(g.prox(data), gputv.denoise(data, 0.1, tol=1e-4, **options)) < 1e-3


def test_it_warns_once_at_the_callers_line():
    g = gputv.TotalVariation(0.1, tol=1e-9, max_iter=3)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for shift in range(3):
            g.prox(np.roll(NOISY, shift))
    assert [(w.category, w.filename) for w in caught] == [(gputv.ConvergenceWarning, __file__)]


def test_it_goes_on_after_bad_data():
    g = gputv.TotalVariation(0.1, tol=1e-4)
    g.prox(NOISY)
    with pytest.raises(ValueError, match="120 NaN"):
        g.prox(NOISY * np.nan)
    assert rms(g.prox(NOISY), exact(NOISY, 0.1).x) < 1e-4


def test_float32_that_stalls_goes_on_in_float64_and_is_returned_as_float32():
    g = gputv.TotalVariation(0.1)
    for outlier in (1, -1e20, -1e20, 1):
        data = NOISY.astype(np.float32)
        data[0, 0] = outlier
        x = g.prox(data)
        assert x.dtype == np.float32
        near = exact(np.maximum(data, -1e3).astype(float), 0.1).x
        assert rms(x.ravel()[1:], near.ravel()[1:]) < 2e-3


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: gputv.TotalVariation(-1), ValueError, "weight must be finite"),
        (lambda: gputv.TotalVariation(None), TypeError, "weight must be"),
        (lambda: gputv.TotalVariation(1, (2.5, 3)), TypeError, "shape must be an integer"),
        (lambda: gputv.TotalVariation(1, tv="round"), ValueError, "tv must be one of"),
        (lambda: gputv.TotalVariation(1, SHAPE).prox(NOISY.T), ValueError, r"shape \(12, 10\)"),
        (lambda: gputv.TotalVariation(1).prox(NOISY, -1), ValueError, "tau must be finite"),
        (lambda: gputv.TotalVariation(1).prox(NOISY, NOISY**2), TypeError, "tau must be one"),
        (lambda: gputv.TotalVariation(1).proxdual(NOISY, 0), ValueError, "tau must be .* above 0"),
        (lambda: gputv.TotalVariation(1, fidelity=2).proxdual(NOISY), ValueError, "proxdual needs"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
