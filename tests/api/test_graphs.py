"""Answers and bounds against CVXPY and closed forms."""

import functools

import numpy as np
import pytest
from scipy.sparse import coo_array, csgraph

import gputv
from tests.oracle import rms
from tests.problem.specimens import graph_of, minimise, noisy_values, solve_on, specimen

WEIGHTS = {
    "random": 0.15,
    "dense": 0.01,
    "star": 0.3,
    "ring": 0.4,
    "clique": 0.03,
    "disconnected": 0.1,
    "untidy": 0.03,
}
ORACLE_ERROR = 1e-6


@functools.cache
def solved(kind, channels=None):
    edges, weights, n = specimen(kind)
    values = noisy_values(n, channels)
    return values, *minimise(values, edges, weights, WEIGHTS[kind])


@pytest.mark.parametrize("kind", WEIGHTS)
def test_auto_agrees_with_cvxpy_and_its_bound_is_honest(backend, kind):
    values, best, least = solved(kind)
    result, x = solve_on(backend, values, graph_of(kind), WEIGHTS[kind], tol=1e-4)
    assert result.converged
    assert result.fused == backend.fused
    assert rms(x, best) - ORACLE_ERROR <= result.error_bound <= 1e-4
    assert -1e-8 <= result.objective - least <= result.gap + 1e-8


@pytest.mark.parametrize("kind", ["random", "star", "ring", "clique", "disconnected"])
def test_the_bound_of_a_few_plain_sweeps_is_honest(backend, kind):
    values, best, _ = solved(kind)
    options = {"method": "edge-colour", "tol": 0, "max_iter": 2}
    result, x = solve_on(backend, values, graph_of(kind), WEIGHTS[kind], **options)
    assert result.iterations == 2
    assert rms(x, best) <= result.error_bound < rms(values, best) * 10


@pytest.mark.parametrize("kind", WEIGHTS)
@pytest.mark.parametrize("channels", [None, 3])
@pytest.mark.parametrize("method", ["edge-colour", "accelerated-edge-colour", "primal-dual"])
def test_every_method_reaches_a_tight_tolerance(kind, channels, method):
    values, best, _ = solved(kind, channels)
    result = gputv.solve_graph(values, graph_of(kind), WEIGHTS[kind], method=method, tol=1e-5)
    assert result.method == method
    assert rms(result.x, best) - ORACLE_ERROR <= result.error_bound <= 1e-5


@pytest.mark.parametrize("method", ["fixed-point", "projected-gradient"])
def test_the_general_methods_run_on_graphs(method):
    values, best, _ = solved("random")
    result = gputv.solve_graph(values, graph_of("random"), 0.15, method=method, tol=1e-2)
    assert rms(result.x, best) <= result.error_bound <= 1e-2


@pytest.mark.parametrize("kind", ["random", "star"])
def test_float32_with_an_offset_keeps_its_dtype_and_an_honest_bound(backend, kind):
    edges, weights, n = specimen(kind)
    values = (noisy_values(n, 2) + 1000).astype(np.float32)
    best, _ = minimise(values.astype(float) - 1000, edges, weights, 0.2)
    result, x = solve_on(backend, values, graph_of(kind), 0.2, tol=1e-3)
    assert x.dtype == np.float32
    assert rms(x, best + 1000) <= result.error_bound <= 1e-3


@pytest.mark.parametrize("shape", [(60,), (60, 2)])
@pytest.mark.parametrize("method", ["auto", "edge-colour", "primal-dual"])
def test_fidelity_runs_over_the_vertices(backend, shape, method):
    edges, weights, n = specimen("random")
    values, fidelity = noisy_values(n, 2), np.random.default_rng(1).uniform(1, 4, shape)
    best, _ = minimise(values, edges, weights, 0.2, fidelity)
    options = {"fidelity": fidelity, "method": method, "tol": 3e-3}
    result, x = solve_on(backend, values, graph_of("random"), 0.2, **options)
    assert rms(x, best) <= result.error_bound <= 3e-3


def test_fidelity_runs_over_the_vertices_even_with_as_many_channels():
    x = gputv.denoise_graph([[0, 0], [3, 4]], gputv.Graph([(0, 1)]), 1, fidelity=[1, 2], tol=1e-6)
    np.testing.assert_allclose(x, [[0.6, 0.8], [2.7, 3.6]], atol=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        {"fidelity": np.arange(60) % 3 == 0},
        {"noise": "laplace"},
        {"noise": "poisson"},
        {"huber": 0.2},
        {"bounds": (0.5, 1.2)},
    ],
    ids=lambda model: str(next(iter(model.items())))[:24],
)
def test_other_models_have_a_true_gap(backend, model):
    values = np.abs(noisy_values(60))
    graph = graph_of("random")
    _, least = minimise(values, graph.edges, graph.weights, 0.4, **model)
    if model.get("noise") == "poisson":
        least += np.sum(values - values * np.log(values))
    result, _ = solve_on(backend, values, graph, 0.4, gap_tol=1e-2, **model)
    assert (result.method, result.fused) == ("primal-dual", backend.fused)
    assert -1e-7 <= result.objective - least <= result.gap + 1e-7
    assert result.gap <= 1e-2 * result.objective


@pytest.mark.parametrize("how", ["fidelity", "nan", "mask"])
def test_an_unknown_vertex_follows_its_heavier_edge(how):
    values, options = np.array([0, np.nan, 4]), {}
    if how == "mask":
        values = np.ma.masked_invalid(values)
    else:
        options = {"fidelity": [1, 0, 1]} if how == "fidelity" else {"nan": "inpaint"}
    graph = gputv.Graph([(0, 1), (1, 2)], weights=[1, 3])
    result = gputv.solve_graph(values, graph, 0.5, gap_tol=1e-10, **options)
    assert result.error_bound is None
    np.testing.assert_allclose(result.x, [0.5, 3.5, 3.5], atol=1e-4)


@pytest.mark.parametrize("size", [1e-60, 1, 1e60])
def test_only_the_product_of_the_weights_matters(size):
    graph = gputv.Graph([(0, 1), (1, 2)], weights=[0.5 * size, 0.2 * size])
    result = gputv.solve_graph(np.float32([6, 6.3, 13.8]), graph, 1 / size, tol=1e-4)
    np.testing.assert_allclose(result.x, [6.25, 6.25, 13.6], atol=2e-4)
    np.testing.assert_allclose(result.dual[0], [0.25, 0.2], atol=2e-4)


@pytest.mark.parametrize("count", [0, 1, 4])
@pytest.mark.parametrize("method", ["auto", "edge-colour", "primal-dual"])
def test_without_edges_the_values_stay(backend, count, method):
    values, graph = np.arange(count, dtype=float), gputv.Graph([], count)
    for options in ({}, {"tol": 0, "max_iter": 2}):
        result, x = solve_on(backend, values, graph, 5.0, method=method, **options)
        assert np.array_equal(x, values)
        assert result.error_bound < 1e-14


def test_weight_zero_is_a_copy():
    values = noisy_values(60)
    assert np.array_equal(gputv.denoise_graph(values, graph_of("random"), 0), values)


@pytest.mark.parametrize("kind", ["ring", "star", "untidy", "disconnected"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_huge_weight_gives_each_component_its_mean(kind, dtype):
    graph = graph_of(kind)
    values = noisy_values(graph.n_vertices).astype(dtype)
    links = coo_array((graph.weights, tuple(graph.edges.T)), shape=(graph.n_vertices,) * 2)
    _, labels = csgraph.connected_components(links, directed=False)
    result = gputv.solve_graph(values, graph, 1e30, tol=1e-4)
    assert rms(result.x, (np.bincount(labels, values) / np.bincount(labels))[labels]) <= 1e-4
    assert result.iterations == 0


def test_complex_values_are_two_channels():
    values, best, _ = solved("ring", 2)
    x = gputv.denoise_graph(values @ [1, 1j], graph_of("ring"), 0.4, tol=1e-5)
    assert rms(x, best @ [1, 1j]) <= 1e-5 + ORACLE_ERROR


def test_a_warm_start_carries_over_between_methods_and_weights(backend):
    values, graph = solved("random")[0], graph_of("random")
    first, _ = solve_on(backend, values, graph, 0.15, tol=1e-5)
    again, _ = solve_on(backend, values, graph, 0.15, tol=1e-4, init=first, method="edge-colour")
    assert again.iterations == 0
    cold, warm = (
        solve_on(backend, values, graph, 0.151, tol=0, max_iter=3, init=init)[0]
        for init in (None, first)
    )
    assert warm.error_bound < cold.error_bound / 3


def test_out_may_be_the_values():
    values = noisy_values(41, 2)
    expected = gputv.denoise_graph(values, graph_of("ring"), 0.3)
    assert gputv.denoise_graph(values, graph_of("ring"), 0.3, out=values) is values
    assert np.array_equal(values, expected)


@pytest.mark.parametrize(
    ("values", "options", "error", "message"),
    [
        (np.zeros(40), {}, ValueError, r"values must have shape \(41,\).*got shape \(40,\)"),
        (np.zeros(43), {}, ValueError, "pass n_vertices=43"),
        (np.zeros((41, 2, 2)), {}, ValueError, r"\(41, channels\)"),
        (np.full(41, np.nan), {}, ValueError, "41 NaN"),
        (np.zeros(41), {"fidelity": [1, 2]}, ValueError, r"fidelity.*41 vertices.*\(2,\)"),
        (np.zeros(41), {"fidelity": [[1], 2]}, ValueError, "fidelity must be a regular array"),
        ([[1], 2], {"fidelity": np.ones(41)}, ValueError, "must be a regular array"),
        (np.zeros(41), {"fidelity": -np.ones(41)}, ValueError, "fidelity.*at least 0"),
        (np.zeros(41), {"weight": -1}, ValueError, "weight.*at least 0"),
        (np.zeros(41), {"weight": np.ones(41)}, ValueError, "weight must be a number"),
        (np.zeros(41), {"graph": [(0, 1)]}, TypeError, "gputv.Graph; got a list"),
        (np.zeros(41), {"method": "direct"}, ValueError, "one smoothed axis.*'edge-colour'"),
        (np.zeros(41), {"method": "edge-colour", "relaxation": 2}, ValueError, "below 2; got 2"),
        (np.zeros(41), {"relaxation": 1.5}, ValueError, "relaxation needs.*edge-colour"),
        (np.zeros(41), {"method": "edge-colour", "noise": "laplace"}, ValueError, "'primal-dual'"),
    ],
)
def test_bad_input_is_named(values, options, error, message):
    with pytest.raises(error, match=message):
        gputv.solve_graph(values, **{"graph": graph_of("ring"), "weight": 0.1, **options})


def test_a_weight_follows_from_sigma():
    rng = np.random.default_rng(0)
    points = rng.random((1500, 2))
    graph, clean = gputv.Graph.knn(points), 1.0 * (points[:, 0] > 0.5)
    values = clean + rng.normal(0, 0.2, len(clean))
    result = gputv.solve_graph(values, graph, sigma=0.2)
    assert rms(result.x, clean) < 0.2 / 3
    assert rms(result.x, gputv.denoise_graph(values, graph, result.weight)) < 0.005


@pytest.mark.parametrize(
    ("model", "levels"),
    [
        ({"fidelity": [1, 0, 1, 1, 1, 1, 1]}, (0.4, 3.5, 9)),
        ({"noise": "laplace"}, (0.5, 3.3, 9)),
        ({"noise": "poisson"}, (1.3 / 3, 3.5, 9)),
        ({"bounds": (1, 5)}, (1, 3.5, 5)),
        ({"fidelity": [0, 0, 0, 1, 1, 1, 1]}, (4.875, 3.5, 9)),
    ],
    ids=str,
)
def test_a_huge_weight_flattens_each_component_at_once_in_every_model(backend, model, levels):
    graph = gputv.Graph([(0, 1), (1, 2), (3, 4), (4, 5)], 7)
    result, x = solve_on(backend, np.array([0.1, 0.5, 0.7, 3, 4.2, 3.3, 9]), graph, 1e9, **model)
    assert result.iterations == 0
    np.testing.assert_allclose(x, np.repeat(levels, [3, 3, 1]))


def test_a_huge_weight_on_one_component_leaves_the_other_to_iterate():
    graph = gputv.Graph([(0, 1), (2, 3)], weights=[1e9, 1])
    x = gputv.denoise_graph([[0, 2], [1, 4], [0, 0], [3, 4]], graph, 0.5, tol=1e-6)
    np.testing.assert_allclose(x, [[0.5, 3], [0.5, 3], [0.3, 0.4], [2.7, 3.6]], atol=1e-5)


def test_a_vertex_of_tiny_fidelity_stays_between_its_neighbours():
    graph, values = gputv.Graph([(0, 1), (1, 2)], weights=[2, 1]), np.float32([1, 2, 5])
    result = gputv.solve_graph(values, graph, 0.1, fidelity=[1, 1e-8, 1], tol=0, max_iter=200)
    np.testing.assert_allclose(result.x, [1.1, 1.1, 4.9], atol=1e-2)
