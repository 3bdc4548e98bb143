"""reconstruct against CVXPY: the objective, and a gap that is never too small."""

import warnings
from types import SimpleNamespace

import numpy as np
import pylops
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import gputv
from gputv.operators import Convolution, Fourier
from tests.inverse.truth import blur_matrix, matrix_of, minimum
from tests.oracle import KINDS, rms

RANDOM = np.random.default_rng(0)
SHAPE = (5, 6)
SHARP = np.kron([[0.0, 1.0], [0.7, 0.0]], np.ones((3, 3)))[:5]
MATRIX = RANDOM.normal(size=(20, 30)) * (RANDOM.random((20, 30)) < 0.4)
DATA = MATRIX @ SHARP.ravel() + RANDOM.normal(0, 0.2, 20)
PSF, MASK = RANDOM.random((2, 3)), RANDOM.random(SHAPE) < 0.6
COILS = RANDOM.normal(size=(2, *SHAPE)) + 1j * RANDOM.normal(size=(2, *SHAPE))
COMPLEX = MATRIX + 1j * np.roll(MATRIX, 1)
OPERATORS = {
    "dense": (MATRIX, MATRIX),
    "complex": (COMPLEX, COMPLEX),
    "sparse": (sparse.coo_array(COMPLEX), COMPLEX),
    "scipy": (aslinearoperator(MATRIX), MATRIX),
    "pylops": (pylops.MatrixMult(MATRIX), MATRIX),
    "duck": (SimpleNamespace(matvec=MATRIX.__matmul__, rmatvec=MATRIX.T.__matmul__), MATRIX),
    "functions": ((lambda x: MATRIX @ x.ravel(), lambda y: (y @ MATRIX).reshape(SHAPE)), MATRIX),
    "blur": (Convolution(PSF, SHAPE), blur_matrix(PSF, SHAPE, "reflect")[0]),
    "fourier": (Fourier(MASK), matrix_of(Fourier(MASK).apply, SHAPE)),
    "coils": (Fourier(MASK, COILS), matrix_of(Fourier(MASK, COILS).apply, SHAPE)),
}


def assert_certified(result, truth, x=None):
    x, slack = result.x if x is None else x, 1e-7 * truth.objective + 1e-9
    single = x.dtype in (np.float32, np.complex64)
    assert result.objective == pytest.approx(truth.evaluate(x), rel=1e-4 if single else 1e-9)
    assert -slack <= truth.evaluate(x) - truth.objective <= result.gap + slack
    for check in result.history:
        assert check.objective - truth.objective <= check.gap + slack
    assert result.error_bound is None


@pytest.mark.parametrize("bounds", [None, (0, None), (0.1, 0.8)])
@pytest.mark.parametrize("kind", OPERATORS)
def test_each_kind_of_operator(kind, bounds):
    operator, matrix = OPERATORS[kind]
    noise = np.random.default_rng(1).normal(0, 0.05, len(matrix))
    data = (matrix @ SHARP.ravel() + noise * matrix.any(axis=1)).reshape(
        getattr(operator, "output_shape", -1)
    )
    truth = minimum(matrix, data, 0.05, SHAPE, bounds=bounds)
    for gap_tol, excess in ((None, 1e-3), (1e-5, 1e-5)):
        result = gputv.reconstruct(
            data, operator, 0.05, shape=SHAPE, bounds=bounds, gap_tol=gap_tol
        )
        assert result.converged
        assert_certified(result, truth)
        assert result.gap <= (gap_tol or 1e-2) * result.objective
        assert result.objective <= truth.objective * (1 + excess)
        assert np.iscomplexobj(result.x) == (np.iscomplexobj(matrix) and bounds is None)
        assert bounds is None or np.array_equal(result.x, result.x.clip(*bounds))


@pytest.mark.parametrize("tv", ["isotropic", "symmetric"])
def test_a_weight_map(tv):
    weights = np.random.default_rng(2).uniform(0.02, 0.3, SHAPE)
    result = gputv.reconstruct(DATA, MATRIX, weights, shape=SHAPE, tv=tv, gap_tol=1e-4)
    assert_certified(result, minimum(MATRIX, DATA, weights, SHAPE, tv=tv))
    assert result.gap <= 1e-4 * result.objective
    weights[2] = 0
    result = gputv.reconstruct(DATA, MATRIX, weights, shape=SHAPE, tv=tv)
    assert result.gap is None
    least = minimum(MATRIX, DATA, weights, SHAPE, tv=tv).objective
    assert result.objective == pytest.approx(least, rel=1e-2)


def random_problem(seed):
    random = np.random.default_rng(seed)
    shape = [(11,), (4, 5), (3, 4, 2), (2, 3, 5), (3, 6)][seed % 5]
    options = {"tv": KINDS[seed // 5 % 4]}
    if seed % 5 > 2:
        options |= random.choice([{"channel_axis": 0}, {"axes": tuple(range(1, len(shape)))}])
    matrix = random.normal(size=(random.integers(3, 30), np.prod(shape))) + random.choice([0, 2])
    if random.random() < 0.2:
        matrix -= matrix.mean(axis=1, keepdims=True)  # blind to constants
    if random.random() < 0.2:
        matrix = matrix * np.exp(1j * random.random(matrix.shape))
    data = matrix @ random.choice([0, 0, 1], matrix.shape[1]) + random.normal(size=len(matrix))
    extras = {
        "bounds": [(0, None), (None, 0.5), (-0.1, 0.6)][random.integers(3)],
        "huber": 0.1,
        "fidelity": random.choice([0, 0.3, 1, 4], len(matrix)) + np.eye(len(matrix))[0],
        "spacing": random.uniform(0.5, 2, len(shape) - (seed % 5 > 2)),
    }
    options |= {name: value for name, value in extras.items() if random.random() < 0.4}
    return matrix, data, 10 ** random.uniform(-1.5, 1.5), shape, options


@pytest.mark.parametrize("seed", range(40))
def test_the_gap_is_never_too_small_and_closes(seed):
    matrix, data, weight, shape, options = random_problem(seed)
    truth = minimum(matrix, data, weight, shape, **options)
    for iterations in (1, 5):
        stop = {"gap_tol": 0, "max_iter": iterations}
        assert_certified(
            gputv.reconstruct(data, matrix, weight, shape=shape, **options, **stop), truth
        )
    narrow = np.complex64 if np.iscomplexobj(data) else np.float32
    for given in (data, data.astype(narrow)):
        result = gputv.reconstruct(given, matrix, weight, shape=shape, **options)
        assert result.converged
        assert_certified(result, minimum(matrix, given, weight, shape, **options))


@pytest.mark.parametrize("kind", ["blur", "coils", "functions"])
@pytest.mark.sampled(strict=2)
def test_every_backend(backend, transforms, kind):
    operator, matrix = OPERATORS[kind]
    if kind == "functions":  # by elementwise operations, which every backend has
        gains = backend.array(MASK * 2.0)
        operator, matrix = (lambda x: gains * x,) * 2, np.diag(2.0 * MASK.ravel())
    data = (matrix @ SHARP.ravel()).reshape(getattr(operator, "output_shape", SHAPE))
    bounds, fused = None if kind == "coils" else (0, None), backend.options.get("fused", True)
    result = gputv.reconstruct(backend.array(data), operator, 0.1, bounds=bounds, fused=fused)
    assert type(result.x) is type(result.dual) is type(backend.array(data))
    assert (result.converged, result.fused) == (True, backend.fused)
    assert_certified(
        result, minimum(matrix, data, 0.1, SHAPE, bounds=bounds), backend.host(result.x)
    )


@pytest.mark.parametrize(("gain", "level"), [(1e-15, 1), (1e15, 1e-12), (1e-10, 1e20), (300, 1)])
def test_any_scale_of_the_operator_and_the_data(gain, level):
    options = {"shape": SHAPE, "gap_tol": 1e-3}
    expected = gputv.reconstruct(DATA, MATRIX, 0.5, bounds=(0, 0.9), huber=0.1, **options)
    unit, given = level / gain, ((DATA * level).astype("f4"), (MATRIX * gain).astype("f4"))
    options |= {"bounds": (0, 0.9 * unit), "huber": 0.1 * unit}
    result = gputv.reconstruct(*given, 0.5 * gain * level, **options)
    assert result.x.dtype == np.float32
    assert rms(result.x / unit, expected.x) < 2e-3
    assert result.objective == pytest.approx(expected.objective * level**2, rel=1e-4)


def test_a_huge_weight_gives_the_best_constant():
    ones = MATRIX.sum(axis=1)
    result = gputv.reconstruct(DATA, MATRIX, 1e9, shape=SHAPE, gap_tol=1e-6)
    np.testing.assert_allclose(result.x, ones @ DATA / (ones @ ones), rtol=1e-3)


def test_a_weight_that_float32_cannot_hold_leaves_least_squares():
    gains = np.linspace(1, 2, 30, dtype="f4")
    stop = {"gap_tol": 0, "max_iter": 60}
    result = gputv.reconstruct(SHARP.astype("f4"), np.diag(gains), 1e-25, **stop)
    assert result.x.dtype == np.float32
    assert rms(result.x.ravel(), SHARP.ravel() / gains) < 1e-6


def test_weight_zero_is_least_squares_and_has_no_gap():
    tall = np.vstack([MATRIX, np.eye(30)])
    data = np.append(DATA, np.zeros(30))
    result = gputv.reconstruct(data, tall, 0)
    assert result.converged
    assert {result.gap, *(check.gap for check in result.history)} == {None}
    assert "gap=None" in repr(result)
    assert rms(result.x, np.linalg.lstsq(tall, data)[0]) < 1e-3


def test_data_that_a_constant_explains_and_an_operator_of_zeros():
    np.testing.assert_allclose(gputv.reconstruct(3 * MATRIX.sum(axis=1), MATRIX, 1).x, 3, rtol=1e-6)
    assert not gputv.reconstruct(0 * DATA, MATRIX, 1).x.any()
    assert gputv.reconstruct(DATA, 0 * MATRIX, 1).objective == pytest.approx(DATA @ DATA / 2)


def test_the_dual_balances_the_misfit():
    result = gputv.reconstruct(DATA * 1e6, MATRIX, 0.5e6, gap_tol=1e-6)
    force = MATRIX.T @ (MATRIX @ result.x - DATA * 1e6)
    np.testing.assert_allclose(np.diff(result.dual[0], prepend=0), force, atol=50)


def test_missing_data_may_be_masked_or_nan():
    missing, options = np.arange(20) % 7 == 0, {"shape": SHAPE, "gap_tol": 1e-6}
    expected = gputv.reconstruct(DATA[~missing], MATRIX[~missing], 0.5, **options).x
    spoiled = np.where(missing, np.nan, DATA)
    assert (
        rms(
            gputv.reconstruct(np.ma.array(spoiled, mask=missing), MATRIX, 0.5, **options).x,
            expected,
        )
        < 1e-4
    )
    assert rms(gputv.reconstruct(spoiled, MATRIX, 0.5, nan="inpaint", **options).x, expected) < 1e-4


def test_the_shape_comes_from_the_operator_or_the_data():
    blur = pylops.Smoothing2D((3, 3), SHAPE)
    assert gputv.reconstruct(SHARP.ravel(), blur, 0.1).x.shape == SHAPE
    assert gputv.reconstruct(SHARP, np.eye(30), 0.1).x.shape == SHAPE
    assert gputv.reconstruct(DATA, OPERATORS["functions"][0], 0.1).x.shape == SHAPE
    assert gputv.reconstruct(DATA, MATRIX, 0.1).x.shape == (30,)


def test_an_operator_may_return_its_argument_or_a_buffer_of_its_own():
    expected, buffer, data = gputv.denoise(SHARP, 0.1, tol=1e-6), np.empty(SHAPE), SHARP.copy()
    for function in (lambda x: x, lambda x: np.multiply(x, 1, out=buffer)):
        assert (
            rms(gputv.reconstruct(data, (function, function), 0.1, gap_tol=1e-6).x, expected) < 1e-4
        )
    assert np.array_equal(data, SHARP)


def test_an_operator_in_single_precision_stalls_with_a_true_gap():
    single = MATRIX.astype("f4")
    functions = lambda x: single @ x.astype("f4"), lambda y: y.astype("f4") @ single
    with pytest.warns(gputv.ConvergenceWarning, match="stalled"):
        result = gputv.reconstruct(DATA, functions, 0.5, gap_tol=1e-12)
    assert result.gap > 1e-8 * result.objective
    assert result.gap < 1e-3 * result.objective


def test_init_max_iter_callback_and_progress(capsys):
    options, seen = {"shape": SHAPE, "gap_tol": 1e-6}, []
    with pytest.warns(gputv.ConvergenceWarning, match="max_iter=3"):
        first = gputv.reconstruct(DATA, MATRIX, 0.05, max_iter=3, **options)
    assert (first.iterations, first.converged) == (3, False)
    cold = gputv.reconstruct(DATA, MATRIX, 0.05, progress=True, **options)
    assert "gap" in capsys.readouterr().err
    for init in (cold, cold.x):
        assert (
            gputv.reconstruct(DATA, MATRIX, 0.05, init=init, **options).iterations
            < cold.iterations / 2
        )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        gputv.reconstruct(
            DATA, MATRIX, 0.05, callback=lambda r: seen.append(r) or len(seen) == 2, **options
        )
    assert [result.x.shape for result in seen] == [SHAPE] * 2
    assert seen[1].objective < seen[0].objective


def pair(forward=MATRIX.__matmul__, adjoint=MATRIX.T.__matmul__):
    return forward, adjoint


@pytest.mark.parametrize(
    ("data", "operator", "options", "message"),
    [
        (DATA, pair(adjoint=lambda y: 1.02 * (y @ MATRIX)), {}, "adjoint does not belong"),
        (DATA, pair(adjoint=np.linalg.pinv(MATRIX).__matmul__), {}, "adjoint does not belong"),
        (DATA, pair(COMPLEX.__matmul__, COMPLEX.T.__matmul__), {}, "adjoint does not belong"),
        (DATA, pair(lambda x: np.abs(MATRIX @ x)), {}, "not linear"),
        (DATA, pair(lambda x: MATRIX @ x * np.nan), {}, "operator gives NaN"),
        (DATA, pair(lambda x: x), {}, r"shape \(30,\), but data has the shape \(20,\)"),
        (DATA, pair(), {"shape": SHAPE}, r"adjoint gives an array of shape \(30,\)"),
        (DATA[:5], MATRIX, {}, "20 rows, but data has 5"),
        (DATA, MATRIX, {"shape": (4, 4)}, "30 columns"),
        (DATA.reshape(4, 5), MATRIX, {}, "pass shape="),
        (DATA, Fourier(MASK), {}, r"maps the shape \(5, 6\)"),
        (DATA, MATRIX, {"init": SHARP}, "init must be finite, with the unknown's shape"),
        (DATA, MATRIX, {"fidelity": -1}, "fidelity must be finite and at least 0"),
        (DATA * np.nan, MATRIX, {}, "20 NaN"),
        ([], MATRIX, {}, "must hold measurements"),
    ],
)
def test_bad_input_is_named(data, operator, options, message):
    with pytest.raises(ValueError, match=message):
        gputv.reconstruct(data, operator, 0.1, **options)


@pytest.mark.parametrize("operator", [None, np.sum, DATA, pair(adjoint=lambda y: None)])
def test_what_is_no_operator_is_refused(operator):
    with pytest.raises(TypeError, match=r"operator must be a matrix|must return an array"):
        gputv.reconstruct(DATA, operator, 0.1)
