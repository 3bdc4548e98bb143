"""`check_every` shows the iterates, and leaves them as they are."""

import numpy as np
import pytest

import gputv

DATA = np.random.default_rng(0).random((12, 14))
RUNS = [
    {}, {"noise": "laplace"}, {"method": "split-bregman"}, {"method": "fixed-point"},
    {"tv": "anisotropic"}, {"tv": "anisotropic", "method": "edge-colour"},
    {"axes": 1, "method": "mm"},
]  # fmt: skip


@pytest.mark.parametrize("options", RUNS, ids=str)
def test_the_history_has_the_objective_of_each_iterate(options):
    every = gputv.solve(DATA, 0.6, gap_tol=0, max_iter=40, check_every=1, **options)
    assert [check.iterations for check in every.history] == list(range(41))
    for count in (23, 40):
        alone = gputv.solve(DATA, 0.6, gap_tol=0, max_iter=count, **options)
        assert every.history[count].objective == pytest.approx(alone.history[-1].objective)
    np.testing.assert_allclose(every.x, alone.x, atol=1e-12)


@pytest.mark.parametrize("every", [1, 7, 100])
@pytest.mark.parametrize("options", RUNS, ids=str)
def test_it_ends_at_the_first_check_that_passes(options, every):
    result = gputv.solve(DATA, 0.6, gap_tol=1e-3, check_every=every, **options)
    iterations, _, gaps, objectives = map(np.array, zip(*result.history, strict=True))
    assert result.converged
    assert list(iterations) == list(range(0, result.iterations + 1, every))
    assert gaps[-1] <= 1e-3 * objectives[-1]
    assert "axes" in options or (gaps > 1e-3 * objectives)[:-1].all()


def test_the_last_check_is_at_max_iter():
    with pytest.warns(gputv.ConvergenceWarning, match="max_iter=25"):
        result = gputv.solve(DATA, 0.6, tol=1e-9, max_iter=25, check_every=10)
    assert [check.iterations for check in result.history] == [0, 10, 20, 25]


@pytest.mark.parametrize("method", ["auto", "primal-dual"])
def test_a_callback_stops_a_graph_at_any_iteration(method):
    options = {"method": method, "check_every": 1, "callback": lambda r: r.iterations == 5}
    result = gputv.solve_graph(DATA.ravel(), gputv.Graph.grid(DATA.shape), 0.6, **options)
    assert (result.iterations, result.converged, len(result.history)) == (5, False, 6)


@pytest.mark.parametrize("value", [0, -1, 1.5, "1"])
def test_it_is_a_count(value):
    with pytest.raises((ValueError, TypeError), match="check_every must"):
        gputv.solve(DATA, 0.6, check_every=value)
