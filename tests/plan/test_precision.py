"""Problems at the edge of what float32, or a relative tolerance, can resolve."""

import numpy as np
import pytest

import gputv
from tests.oracle import exact, rms

NOISE = np.random.default_rng(0).normal(0, 0.1, (24, 22))
IMAGE = (np.pad(np.ones((12, 10)), 6) + NOISE).astype(np.float32)


def with_value(value, array=IMAGE):
    array = array.copy()
    array[3, 3] = value
    return array


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_data_that_is_its_own_answer_ends_at_once_from_any_start(dtype):
    image, blank = IMAGE.astype(dtype), np.full(IMAGE.shape, 0.3, dtype)
    earlier = gputv.solve(image, 0.1)
    for data, weight, options in (
        (blank, 0.1, {"huber": 0.01}),
        (blank, 0.1, {"init": earlier}),
        (image, 0, {"init": earlier}),
        (image, 0, {"multiscale": True}),
    ):
        result = gputv.solve(data, weight, **options)
        assert np.array_equal(result.x, data)
        assert result.iterations < 10


def test_an_item_of_weight_zero_survives_the_coarse_start_of_its_batch():
    x = gputv.denoise(np.stack([IMAGE] * 2), [[[0]], [[2]]], axes=(1, 2), multiscale=True)
    assert np.array_equal(x[0], IMAGE)


@pytest.mark.parametrize(
    ("noise", "weight", "gap_tol"), [("laplace", 0.8, 1e-6), ("poisson", 0.5, None)]
)
def test_a_saturated_pixel_is_solved_in_float64_where_float32_stalls(noise, weight, gap_tol):
    counts = np.random.default_rng(1).poisson(20 * IMAGE.clip(0) + 1)
    counts = with_value(65535, counts.astype(np.uint16))
    result = gputv.solve(counts, weight, noise=noise, gap_tol=gap_tol)
    truth = exact(counts, weight, noise=noise)
    assert (result.converged, result.x.dtype) == (True, np.float32)
    assert truth.evaluate(result.x) - truth.objective <= result.gap
    checked = [check.iterations for check in result.history]
    assert checked == sorted(checked)
    assert len(set(checked)) == len(checked) - 1  # float64 checks again where float32 stopped


@pytest.mark.parametrize("no_data", [1e20, -3.4e38])
def test_a_no_data_value_does_not_stop_the_denoising_of_the_rest(no_data):
    x = gputv.denoise(with_value(no_data), 0.1)
    truth = exact(with_value(np.sign(no_data) * 1e3), 0.1).x
    assert rms(with_value(0, x), with_value(0, truth)) < 5e-3


def test_a_negligible_fidelity_is_solved_as_missing_data():
    fidelity = with_value(1e-12, np.ones_like(IMAGE))
    result, truth = gputv.solve(IMAGE, 0.1, fidelity=fidelity), exact(IMAGE, 0.1, fidelity=fidelity)
    assert truth.evaluate(result.x) - truth.objective <= result.gap <= 1.1e-4 * truth.objective
    assert result.error_bound <= 2 * np.ptp(IMAGE)


def test_a_negligible_fidelity_in_a_tiny_problem_ends():
    x = gputv.denoise(np.float32([1, 2, 5]), 0.1, fidelity=[1, 1e-8, 1], method="primal-dual")
    assert x[[0, 2]] == pytest.approx([1.1, 4.9], abs=0.01)


def test_a_long_flat_answer_is_certified_to_the_default_tolerance():
    ramp = np.linspace(0, 1, 100_000, dtype=np.float32)
    for boundary in ("periodic", "neumann"):
        result = gputv.solve(ramp, 1e9, boundary=boundary)
        assert rms(result.x, 0.5) - 1e-8 <= result.error_bound <= 0.01 * ramp.std()


def test_the_gap_covers_the_rounding_of_the_data():
    data = np.float32([[0.1, 0.7, 0.33, 0.9, 0.05]] * 2)
    result = gputv.solve(data, 0.01, noise="laplace")
    # So small a weight changes nothing: any distance from the data is an excess.
    assert np.abs(result.x.astype(float) - data).sum() * 0.9 <= result.gap


def test_the_bound_covers_subnormal_answers():
    data = (IMAGE * 1e-4).astype(np.float16)
    result = gputv.solve(data, 1e-5)
    assert rms(result.x, exact(data.astype(float) * 1e4, 0.1).x / 1e4) <= result.error_bound


@pytest.mark.parametrize("fused", [True, False])
def test_the_ripple_of_the_first_steps_is_not_taken_for_a_stall(fused):
    random = np.random.default_rng(1)
    steps, fidelity = np.repeat(random.random(100) < 0.5, 8), random.uniform(0.2, 1, 800)
    options = {"fidelity": fidelity, "method": "primal-dual", "tol": 2e-4, "fused": fused}
    result = gputv.solve(steps, 0.5, **options)
    assert rms(result.x, exact(1.0 * steps, 0.5, fidelity=fidelity).x) <= result.error_bound <= 2e-4


def test_a_flat_start_under_huber_is_not_taken_for_a_stall():
    random = np.random.default_rng(0)
    image = random.random((16, 16), np.float32)
    model = {"fidelity": random.uniform(0.1, 1, (16, 16)), "huber": 1e-3, "boundary": "dirichlet"}
    result = gputv.solve(image, 20, tol=1e-3, **model)
    assert rms(result.x, exact(image, 20, **model).x) <= result.error_bound <= 1e-3


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_an_objective_of_zero_is_no_reason_to_warn(dtype):
    counts = np.random.default_rng(0).poisson(5, IMAGE.shape).astype(dtype)
    result = gputv.solve(counts, 0, noise="poisson", fidelity=1 + abs(IMAGE))
    assert result.converged
    assert np.array_equal(result.x, counts)
    options = {"axes": (1, 2), "noise": "poisson"}
    earlier = gputv.solve(np.stack([counts, counts]), 0.3, **options)
    with_dark_frame = gputv.solve(np.stack([counts, 0 * counts]), 0.3, init=earlier, **options)
    assert with_dark_frame.converged
    assert not with_dark_frame.x[1].any()
