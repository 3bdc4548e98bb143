"""CuPy flushes float32 numbers below 1.2e-38 to zero. Answers and certificates must not show it."""

import dask.array as da
import numpy as np
import pytest

import gputv
from gputv._base import subnormals
from tests.oracle import exact, rms

pytestmark = pytest.mark.gpu
cupy = pytest.importorskip("cupy")

NOISE = np.random.default_rng(0).normal(0, 0.3, (10, 12)) + (np.arange(12) > 5)
UNITS = [1e-37, 1e-39]


def tiny(values, unit):
    """The values in that unit, and what float32 has kept of them."""
    single, double = (np.complex64, complex) if np.iscomplexobj(values) else (np.float32, float)
    data = (values * unit).astype(single)
    return data, data.astype(double) / unit


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("put", [cupy.asarray, np.asarray], ids=["cupy", "numpy"])
@pytest.mark.parametrize(
    ("values", "options"),
    [
        (NOISE, {}),
        (NOISE + 1j * NOISE[::-1], {}),
        (NOISE, {"boundary": "dirichlet", "bounds": (0.05, 0.8)}),
        (NOISE[0], {}),
    ],
    ids=["image", "complex", "bounds", "signal"],
)
def test_the_bound_holds_against_cvxpy(values, options, put, unit):
    data, kept = tiny(values, unit)
    scaled = options | {"bounds": tuple(unit * b for b in options["bounds"])} if options else {}
    result = gputv.solve(put(data), 0.2 * unit, device="cuda", **scaled)
    error = rms(
        np.abs(cupy.asnumpy(result.x).astype(kept.dtype) / unit - exact(kept, 0.2, **options)[0])
    )
    assert (result.device, result.converged) == ("cuda:0", True)
    assert error - 1e-6 <= result.error_bound / unit < 0.01


@pytest.mark.parametrize("unit", UNITS)
def test_the_bound_holds_in_chunks(unit):
    data, kept = tiny(np.tile(NOISE[:3], 6), unit)
    result = gputv.solve(da.from_array(cupy.asarray(data), 36, asarray=False), 0.2 * unit)
    error = rms(result.x.compute().get().astype(float) / unit - exact(kept, 0.2)[0])
    assert error - 1e-6 <= result.error_bound / unit < 0.01


def test_the_bound_holds_in_float64_beside_a_hot_pixel():
    data, _ = tiny(NOISE, 1e-39)
    data[0, 0] = 1e-20
    result = gputv.solve(cupy.asarray(data), 2e-40, tol=0, max_iter=50)
    expected = gputv.denoise(data, 2e-40, tol=0, max_iter=50, device="cpu")
    np.testing.assert_allclose(result.x.get(), expected, rtol=1e-6, atol=1e-44)


def test_weight_zero_keeps_the_tails_of_a_gaussian():
    data = np.exp(-np.linspace(0, 104, 400)).astype(np.float32).reshape(20, 20)
    out = cupy.empty(data.shape, np.float64)
    np.testing.assert_allclose(gputv.denoise(cupy.asarray(data), 0, out=out).get(), data, 0, 3e-45)


@pytest.mark.parametrize(
    "call",
    [
        lambda x, unit: gputv.total_variation(x) / 100,
        lambda x, unit: gputv.estimate_sigma(x),
        lambda x, unit: gputv.inpaint(x, NOISE > 1.2, gap_tol=1e-6),
        lambda x, unit: gputv.compat.denoise_tv_chambolle(x, 0.2 * unit, 0, 5),
        lambda x, unit: gputv.TotalVariation(0.2 * unit, tol=0, max_iter=5).prox(x),
        lambda x, unit: (
            gputv.solve(x, 0.2 * unit, init=gputv.solve(x, 0.2 * unit), max_iter=0).dual
        ),
        lambda x, unit: gputv.denoise(x, 0.2 * unit**2, fidelity=abs_of(x), tol=0, max_iter=5),
    ],
)
def test_other_functions_agree_with_the_cpu(call):
    data, _ = tiny(NOISE, unit := 1e-39)
    actual, expected = cupy.asnumpy(call(cupy.asarray(data), unit)), call(data, unit)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=3e-3 * unit)


def abs_of(x):
    host = np.abs(cupy.asnumpy(x))
    return host if isinstance(x, np.ndarray) else cupy.asarray(host)


def test_the_extremes_of_each_row():
    rows = np.array(
        [[1, 3, 2], [-1, -3, -2], [-4, 0, 5], [0, 0, 0], [-0.0, -1, -1], [-np.inf, 1, 1]]
    )
    rows = (rows * 1e-42).astype(np.float32)
    low, high = subnormals.extremes(cupy.asarray(rows))
    np.testing.assert_array_equal([low.get(), high.get()], [rows.min(axis=1), rows.max(axis=1)])
    for nan in (np.nan, -np.nan):
        ends = subnormals.extremes(cupy.asarray(np.array([[-1, nan, 1]], np.float32)))
        assert np.isnan([end.get() for end in ends]).any()
