"""Selesnick's majorisation-minimisation, against his equation, closed forms and CVXPY."""

import numpy as np
import pytest

import gputv
from gputv._solvers.tridiagonal import cyclic_reduction, solve_tridiagonal
from tests.oracle import exact, rms

STEPS = np.repeat([0.0, 2, 2, 1, 0, 3], 5)
NOISY = STEPS + np.random.default_rng(0).normal(0, 0.3, 30)


def test_it_reaches_the_minimiser(backend):
    result, x = backend.solve(NOISY, 0.7, method="mm", tol=1e-6)
    assert result.method == "mm"
    assert rms(x, exact(NOISY, 0.7).x) - 1e-6 <= result.error_bound <= 1e-6


def test_runs_of_equal_values_move_by_their_flows_over_their_length(backend):
    data = np.array([0.0, 0, 0, 1, 1, 5, 5, 4, 4, 4, 0])
    _, x = backend.solve(data, 0.7, method="mm", tol=1e-6)
    assert rms(x, np.repeat([0.7 / 3, 1, 4.3, 4, 0.7], [3, 2, 2, 3, 1])) <= 1e-6


def test_equal_neighbours_that_must_part_do_not_trap_it():
    """Under Huber's variation, the minimiser parts equal neighbours."""
    data = np.array([0.0, 0, 1, 1, 0, 0])
    best = exact(data, 0.5, huber=0.3).x
    assert abs(best[0] - best[1]) > 0.01
    assert rms(gputv.denoise(data, 0.5, huber=0.3, method="mm", tol=1e-6), best) < 2e-6


def test_a_flat_warm_start_does_not_trap_it():
    flat = gputv.solve(NOISY, 3.0)
    x = gputv.denoise(NOISY, 0.1, method="mm", init=flat, tol=1e-4)
    assert len(np.unique(flat.x)) < 6
    assert rms(x, exact(NOISY, 0.1).x) < 1e-4


def test_integers_converge_in_float32():
    data = np.random.default_rng(0).integers(0, 4, 2000, np.uint8)
    result = gputv.solve(data, 1.3, method="mm")
    assert rms(result.x, gputv.denoise(data.astype(float), 1.3)) <= result.error_bound < 0.02


def test_ties_between_a_full_flow_and_no_step_do_not_slow_it():
    data = np.random.default_rng(0).integers(0, 5, 200)
    result = gputv.solve(data, 1.0, method="mm", tol=1e-6, max_iter=300)
    assert rms(result.x, gputv.denoise(data, 1.0)) <= result.error_bound <= 1e-6


def test_the_cost_curve_is_that_of_his_program():
    start = gputv.solve(NOISY, 0.7, method="mm", tol=0, max_iter=0)
    result = gputv.solve(NOISY, 0.7, method="mm", tol=0, max_iter=9, check_every=1, init=start)
    d, x, lam, costs = np.diff(np.eye(30), axis=0), NOISY, 1.4, []
    for _ in range(9):
        x = NOISY - d.T @ np.linalg.solve(2 / lam * np.diag(np.abs(d @ x)) + d @ d.T, d @ NOISY)
        costs.append(np.sum((x - NOISY) ** 2) + lam * np.abs(d @ x).sum())
    np.testing.assert_allclose([2 * check.objective for check in result.history[1:]], costs)
    np.testing.assert_allclose(result.x, x, atol=1e-12)


def test_an_iteration_is_equation_28():
    differences = np.diff(np.eye(30), axis=0)
    before, after = (gputv.denoise(NOISY, 0.7, method="mm", tol=0, max_iter=n) for n in (3, 4))
    matrix = 2 / 1.4 * np.diag(np.abs(differences @ before)) + differences @ differences.T
    expected = NOISY - differences.T @ np.linalg.solve(matrix, differences @ NOISY)
    np.testing.assert_allclose(after, expected, atol=1e-12)


@pytest.mark.parametrize(
    "model",
    [{}, {"tv": "symmetric"}, {"fidelity": np.linspace(0.5, 2, 30)[:, None]}],
    ids=lambda model: "".join(model),
)
def test_channels_and_other_models(model):
    data = np.stack([NOISY, NOISY[::-1]], axis=1)
    result = gputv.solve(data, 0.5, channel_axis=1, method="mm", tol=1e-3, **model)
    best = exact(data, 0.5, channel_axis=1, **model).x
    assert rms(result.x, best) - 1e-7 <= result.error_bound <= 1e-3


def test_huber_with_channels():
    """The objective is smooth, so gradient descent finds the minimiser; CVXPY is 2e-6 off here."""
    best = data = np.stack([NOISY, NOISY[::-1]], axis=1)
    for _ in range(600):
        steps = np.diff(best, axis=0)
        flows = 0.5 * steps / np.linalg.norm(steps, axis=1, keepdims=True).clip(min=0.2)
        best = best - (best - data - np.diff(flows, axis=0, prepend=0, append=0)) / 11
    result = gputv.solve(data, 0.5, channel_axis=1, method="mm", tol=1e-3, huber=0.2)
    assert rms(result.x, best) <= result.error_bound <= 1e-3


def test_a_batch_with_extreme_weights():
    weights = np.array([[0], [0.3], [1e30], [1]])
    batch = np.stack([NOISY, NOISY, NOISY, np.ones(30)])
    x = gputv.denoise(batch, weights, axes=1, method="mm", tol=1e-4)
    np.testing.assert_allclose(x, gputv.denoise(batch, weights, axes=1), atol=6e-4)


def test_an_image_is_refused():
    with pytest.raises(ValueError, match=r"method='mm' does not fit.*one smoothed axis"):
        gputv.solve(np.eye(4), 0.1, method="mm")


@pytest.mark.parametrize("length", [1, 2, 3, 8, 21])
@pytest.mark.parametrize("solve", [cyclic_reduction, solve_tridiagonal])
def test_tridiagonal_systems(length, solve):
    rng = np.random.default_rng(0)
    diagonal, upper = 2 + rng.random((2, 1, length)), -rng.random((2, 1, length))
    upper[..., -1] = 0
    right = rng.random((2, 3, length))
    solution = solve(diagonal, upper, right)
    for item in range(2):
        band = np.diag(upper[item, 0, :-1], 1)
        matrix = np.diag(diagonal[item, 0]) + band + band.T
        np.testing.assert_allclose(solution[item] @ matrix, right[item], atol=1e-13)
