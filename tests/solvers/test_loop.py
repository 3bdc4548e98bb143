"""Stopping, warnings, warm starts and what the caller is told."""

import inspect
import pickle

import numpy as np
import pytest

import gputv
from tests.oracle import exact, rms

IMAGE = np.random.default_rng(0).random((20, 21))
TRUTH = exact(IMAGE, 0.2).x


def test_the_default_tolerance_is_a_hundredth_of_the_change(backend):
    result, x = backend.solve(IMAGE, 0.2)
    assert rms(x, TRUTH) <= result.error_bound <= 0.01 * rms(x, IMAGE)


@pytest.mark.parametrize("weight", [0, 0.2, 1e9])
@pytest.mark.parametrize("noise", ["gaussian", "laplace"])
def test_tol_zero_runs_exactly_max_iter_silently(weight, noise, recwarn):
    assert gputv.solve(IMAGE, weight, noise=noise, tol=0, max_iter=37).iterations == 37
    assert not recwarn


def test_max_iter_warns_with_the_bound_and_the_remedy():
    with pytest.warns(gputv.ConvergenceWarning, match="max_iter=3.*Raise max_iter") as caught:
        result = gputv.solve(IMAGE, 0.2, max_iter=3)
    assert not result.converged
    assert f"{result.error_bound:.3g}" in str(caught[0].message)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("tol", [0, 1e-9])
def test_a_stall_ends_the_solve_and_suggests_float64(tol):
    data = IMAGE.astype(np.float32)
    with pytest.warns(gputv.ConvergenceWarning, match="stalled.*float64"):
        result = gputv.solve(data, 0.2, tol=tol)
    assert result.iterations < 20_000
    assert rms(result.x, TRUTH) <= result.error_bound < 2e-4


def test_tol_on_a_model_without_a_bound_points_to_gap_tol():
    with pytest.warns(UserWarning, match="gap_tol"):
        assert gputv.solve(IMAGE, 0.5, noise="laplace", tol=1e-3).converged


def test_gap_tol_also_serves_gaussian_noise():
    result = gputv.solve(IMAGE, 0.2, gap_tol=1e-8)
    assert result.gap <= 1e-8 * result.objective


@pytest.mark.parametrize(
    "options",
    [{}, {"tv": "upwind", "boundary": "dirichlet"}, {"channel_axis": 0, "spacing": 3},
     {"axes": 0, "method": "primal-dual"}, {"noise": "poisson"}, {"fidelity": 1 + IMAGE}],
)  # fmt: skip
@pytest.mark.sampled(strict=6)
def test_a_finished_result_needs_no_more_iterations(backend, options):
    data = 100 + 7 * IMAGE
    first, _ = backend.solve(data, 0.5, gap_tol=1e-4, **options)
    again, _ = backend.solve(data, 0.5, gap_tol=2e-4, init=first, **options)
    assert again.iterations <= 1
    assert again.gap <= 2e-4 * abs(again.objective)


def test_a_warm_start_saves_iterations_and_is_not_changed():
    first = gputv.solve(IMAGE, 0.5, tol=1e-4)
    x, dual = first.x.copy(), first.dual.copy()
    nearby = IMAGE + 1e-3 * IMAGE.T[:20, :1]
    cold, warm = (gputv.solve(nearby, 0.502, tol=1e-3, init=init) for init in (None, first))
    assert warm.iterations < cold.iterations / 2
    assert np.array_equal(x, first.x)
    assert np.array_equal(dual, first.dual)


@pytest.mark.parametrize(
    "earlier", [{"weight": 5}, {"boundary": "periodic"}, {"tv": "anisotropic"}]
)
def test_an_infeasible_warm_start_keeps_the_bound_honest(earlier):
    first = gputv.solve(1e3 * IMAGE[::-1].astype(np.float32), **{"weight": 200, **earlier})
    for count in (0, 500):
        result = gputv.solve(IMAGE, 0.2, init=first, tol=0, max_iter=count)
        assert rms(result.x, TRUTH) <= result.error_bound
    assert result.error_bound < 1e-3


def test_init_of_another_shape_is_refused():
    with pytest.raises(ValueError, match=r"init must .* shape \(20, 21\)"):
        gputv.solve(IMAGE, 0.2, init=gputv.solve(IMAGE.T, 0.2))


def test_the_dual_is_the_flow_that_moved_the_data():
    result = gputv.solve(50 * IMAGE, 9, spacing=(2, 3), tol=1e-6)
    down, right = result.dual
    divergence = np.diff(down, axis=0, prepend=0) / 2 + np.diff(right, axis=1, prepend=0) / 3
    assert rms(50 * IMAGE + divergence, result.x) < 2e-6
    assert np.hypot(down, right).max() == pytest.approx(9)


def test_the_callback_sees_each_check_and_changes_nothing():
    seen = []
    result = gputv.solve(IMAGE, 0.2, callback=seen.append)
    assert [step.iterations for step in seen] == [check.iterations for check in result.history]
    assert all(rms(step.x, TRUTH) <= step.error_bound for step in seen)
    assert np.array_equal(result.x, gputv.denoise(IMAGE, 0.2))


def test_the_callback_can_end_the_solve():
    result = gputv.solve(IMAGE, 0.2, tol=1e-9, callback=lambda step: step.iterations > 0)
    assert (len(result.history), result.converged) == (2, False)


def test_progress_goes_to_standard_error(capsys):
    gputv.denoise(IMAGE, 0.2, progress=True)
    printed = capsys.readouterr()
    assert "error bound" in printed.err
    assert not printed.out


def test_a_result_is_one_line_and_can_be_pickled():
    result = pickle.loads(pickle.dumps(gputv.solve(IMAGE, 0.2)))
    assert repr(result).startswith("Result(shape=(20, 21), converged=True, error_bound=")
    assert "\n" not in repr(result)


def test_denoise_spells_out_the_options_of_solve():
    assert inspect.signature(gputv.denoise).parameters == inspect.signature(gputv.solve).parameters
