"""Invariances of the minimiser, on seeded random problems."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gputv
from gputv._plan.domains import GridDomain
from tests.oracle import KINDS, rms

shapes = st.lists(st.integers(1, 9), min_size=1, max_size=3).map(tuple)
seeds = st.integers(0, 2**32 - 1)
kinds = st.sampled_from(KINDS)
closed = st.sampled_from(["neumann", "periodic"])
weights = st.sampled_from([0.01, 0.1, 0.5, 3.0])

pytestmark = pytest.mark.filterwarnings("ignore:data of shape")


def draw(seed, shape, dtype=np.float64):
    return np.random.default_rng(seed).random(shape).astype(dtype)


@given(st.lists(st.integers(2, 6), min_size=1, max_size=4), seeds, kinds, closed)
def test_the_adjoint_identity(shape, seed, tv, boundary):
    rng = np.random.default_rng(seed)
    domain = GridDomain(tv, boundary, spacing=rng.uniform(0.5, 3, len(shape)))
    _, variation = domain.arrange(tuple(shape), False)
    primal = rng.normal(size=(2, 3, *shape))
    gradient = variation.gradient(primal)
    dual = variation.restrict(rng.normal(size=gradient.shape))
    assert np.vdot(gradient, dual) == pytest.approx(np.vdot(primal, variation.adjoint(dual)))
    assert np.sum(gradient**2) <= variation.norm_squared * np.sum(primal**2)


@given(shapes, seeds, kinds, closed, weights)
def test_the_mean_is_kept(shape, seed, tv, boundary, weight):
    data = draw(seed, shape)
    result = gputv.denoise(data, weight, tv=tv, boundary=boundary)
    assert result.mean() == pytest.approx(data.mean(), abs=1e-12)


@given(shapes, seeds, kinds, closed, weights, st.integers(1, 20))
def test_the_range_is_kept_with_saturated_areas(shape, seed, tv, boundary, weight, iterations):
    data = (4 * draw(seed, shape, np.float32) - 1.5).clip(0.1, 0.9)
    result = gputv.denoise(data, weight, tv=tv, boundary=boundary, tol=0, max_iter=iterations)
    assert data.min() <= result.min() <= result.max() <= data.max()


@given(shapes, seeds, kinds, weights, st.integers(-25, 25))
def test_scale_equivariance_in_float32(shape, seed, tv, weight, exponent):
    data, scale = draw(seed, shape), 10.0**exponent
    plain = gputv.solve(data, weight, tv=tv, tol=1e-5)
    scaled = gputv.solve((data * scale).astype(np.float32), weight * scale, tv=tv)
    assert scaled.converged
    assert scaled.error_bound / scale <= 0.011 * rms(data, plain.x) + 1e-6
    assert rms(scaled.x.astype(float) / scale, plain.x) <= scaled.error_bound / scale + 1.01e-5


@given(shapes, seeds, kinds, weights, st.sampled_from([-1000.0, 7.0, 1000.0]))
def test_shift_equivariance_in_float32(shape, seed, tv, weight, shift):
    data = (draw(seed, shape) + shift).astype(np.float32)
    plain = gputv.solve(data.astype(float) - shift, weight, tv=tv, tol=1e-6)
    shifted = gputv.solve(data, weight, tv=tv, tol=1e-3)
    assert rms(shifted.x.astype(float) - shift, plain.x) - 1e-6 <= shifted.error_bound <= 1e-3


@given(shapes, seeds, kinds)
def test_the_memory_layout_changes_no_bit(shape, seed, tv):
    data = draw(seed, shape, np.float32)
    frozen = data.copy()
    frozen.flags.writeable = False
    unaligned = np.zeros(data.nbytes + 1, np.uint8)[1:].view(np.float32).reshape(shape)
    unaligned[...] = data
    expected = gputv.denoise(data, 0.1, tv=tv)
    for form in (
        np.asfortranarray(data),
        np.repeat(data, 2, axis=-1)[..., ::2],
        data[::-1].copy()[::-1],
        data.astype(">f4"),
        frozen,
        unaligned,
    ):
        assert np.array_equal(gputv.denoise(form, 0.1, tv=tv), expected)
        assert np.array_equal(form, data)


@given(seeds, kinds, st.permutations(range(3)))
def test_transposing_commutes_with_denoising(seed, tv, order):
    data = draw(seed, (5, 7, 11))
    straight = gputv.denoise(data, 0.1, tv=tv, tol=1e-5)
    turned = gputv.denoise(data.transpose(order), 0.1, tv=tv, tol=1e-5)
    assert rms(turned, straight.transpose(order)) <= 2e-5


@given(
    st.sampled_from([(1, 333, 130), (3, 150, 131), (1, 37, 25, 41), (1, 270, 9, 11), (40, 21, 33)]),
    kinds,
    st.sampled_from(["neumann", "periodic", "dirichlet"]),
    st.integers(2, 7),
)
def test_the_thread_count_changes_no_bit(shape, tv, boundary, threads):
    data = draw(0, shape, np.float32)
    options = {"tv": tv, "boundary": boundary, "axes": range(1, len(shape)), "tol": 3e-3}
    one, many = (gputv.solve(data, 0.1, threads=count, **options) for count in (1, threads))
    assert np.array_equal(one.x, many.x)
    assert one.history == many.history
