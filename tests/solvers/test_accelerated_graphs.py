"""What "auto" adds to the paper: momentum, merging, and a way around hubs."""

import numpy as np
import pytest

import gputv
from tests.oracle import exact, rms
from tests.problem.specimens import graph_of, minimise, noisy_values, solve_on, specimen


def test_auto_needs_a_fifth_of_the_plain_sweeps():
    rng = np.random.default_rng(0)
    points = rng.random((5000, 3))
    graph, values = gputv.Graph.knn(points), (points[:, 0] > 0.5) + rng.normal(0, 0.1, 5000)
    auto, plain = (
        gputv.solve_graph(values, graph, 0.1, method=method, tol=1e-3)
        for method in ("auto", "edge-colour")
    )
    assert auto.method == "accelerated-edge-colour"
    assert auto.iterations <= plain.iterations / 5


def test_merged_regions_are_exactly_flat_and_exact(backend):
    edges, weights, n = specimen("ring")
    values = noisy_values(n)
    best, _ = minimise(values, edges, weights, 0.4)
    _, x = solve_on(backend, values, graph_of("ring"), 0.4, tol=1e-4)
    assert len(np.unique(x)) == 1 + np.count_nonzero(np.diff(np.sort(best)) > 1e-6) < n / 3
    np.testing.assert_allclose(x, best, atol=1e-7)


def test_where_momentum_diverges_the_solve_still_converges():
    """A star of 40 leaves is too small to count as a hub, and unstable under momentum."""
    leaves = np.arange(1, 41)
    values, graph = noisy_values(41), gputv.Graph(np.stack([0 * leaves, leaves], axis=1))
    result = gputv.solve_graph(values, graph, 0.3, method="accelerated-edge-colour", tol=1e-8)
    best, _ = minimise(values, graph.edges, graph.weights, 0.3)
    np.testing.assert_allclose(result.x, best, atol=1e-6)
    assert result.iterations < 2000


def test_a_hub_of_degree_100000_takes_few_iterations():
    """Each leaf moves towards the hub by the weight at most, and the hub balances them all."""
    from scipy.optimize import brentq

    leaves = np.arange(1, 100_001)
    values = np.random.default_rng(0).normal(0, 0.1, 100_001)
    values[0] = 1
    hub = brentq(lambda u: u - 1 + np.clip(u - values[1:], -0.1, 0.1).sum(), -1, 1, xtol=1e-14)
    best = np.append(hub, values[1:] + np.clip(hub - values[1:], -0.1, 0.1))
    graph = gputv.Graph(np.stack([0 * leaves, leaves], axis=1))
    result = gputv.solve_graph(values.astype(np.float32), graph, 0.1, tol=1e-3)
    assert np.sqrt(np.mean((result.x - best) ** 2)) <= result.error_bound <= 1e-3
    assert result.iterations <= 200


@pytest.mark.parametrize("shape", [(24, 20), (7, 8, 9)])
@pytest.mark.parametrize("fused", [True, False])
def test_auto_merges_the_flat_regions_of_anisotropic_grids(shape, fused):
    data = np.random.default_rng(0).random((2, *shape))
    options = {"tv": "anisotropic", "axes": range(1, data.ndim), "fused": fused, "device": "cpu"}
    result = gputv.solve(data, 0.1, tol=1e-7, **options)
    assert result.method == "accelerated-edge-colour"
    for x, item in zip(result.x, data, strict=True):
        assert rms(x, exact(item, 0.1, tv="anisotropic").x) < 1e-6
        assert len(np.unique(x)) < item.size / 2


def test_easing_the_momentum_before_a_check_lowers_the_bound():
    image = np.kron(np.eye(2), np.ones((32, 32))) + np.random.default_rng(0).normal(
        0, 0.1, (64, 64)
    )
    eased = gputv.solve(image, 0.1, tv="anisotropic", tol=3e-3)
    assert 16 < eased.iterations < 40  # after the first check, and before any merging
    counted = {"method": eased.method, "tol": 0, "max_iter": eased.iterations}
    steady = gputv.solve(image, 0.1, tv="anisotropic", **counted)
    assert eased.error_bound < 0.9 * steady.error_bound
