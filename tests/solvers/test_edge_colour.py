"""Edge-colour sweeps against the paper's Algorithm 1, and the kernels against their references."""

import numpy as np
import pytest

import gputv
from gputv._base.extension import native
from tests.oracle import exact, rms
from tests.problem.specimens import graph_of, noisy_values, solve_on


def paper_sweeps(values, edges, limits, count, relaxation=1.0):
    """(3.10) and (3.11), edge by edge, with the divergence computed afresh for each."""
    flow = np.zeros(len(edges))

    def divergence():
        return np.bincount(edges[:, 1], flow, len(values)) - np.bincount(
            edges[:, 0], flow, len(values)
        )

    for _ in range(count):
        for k, (i, j) in enumerate(edges):
            before, flow[k] = flow[k], 0
            rest = values - divergence()
            best = (rest[j] - rest[i]) / 2
            flow[k] = np.clip(before + relaxation * (best - before), -limits[k], limits[k])
    return values - divergence(), flow


@pytest.mark.parametrize("kind", ["random", "star", "ring", "clique", "disconnected"])
@pytest.mark.parametrize(("count", "relaxation"), [(1, None), (2, None), (3, None), (2, 1.7)])
def test_a_coloured_sweep_is_the_papers_sweep(backend, kind, count, relaxation):
    graph = graph_of(kind)
    values = noisy_values(graph.n_vertices)
    options = {"method": "edge-colour", "relaxation": relaxation, "tol": 0, "max_iter": count}
    result, x = solve_on(backend, values, graph, 0.1, **options)
    expected, flow = paper_sweeps(values, graph.edges, 0.1 * graph.weights, count, relaxation or 1)
    np.testing.assert_allclose(x, expected, atol=1e-13)
    np.testing.assert_allclose(backend.host(result.dual)[0], flow, atol=1e-13)


@pytest.mark.parametrize("shape", [(9,), (2, 2), (5, 8), (6, 3), (3, 4, 5), (2, 3, 2, 3)])
def test_a_grid_sweep_is_the_papers_sweep_over_two_colours_an_axis(backend, shape):
    image = np.random.default_rng(0).random(shape)
    sites, edges = np.arange(image.size).reshape(shape), []
    for axis in reversed(range(len(shape))):
        lines = np.moveaxis(sites, axis, 0).reshape(shape[axis], -1)
        for first in (0, 1):
            edges += zip(lines[first:-1:2].ravel(), lines[first + 1 :: 2].ravel(), strict=True)
    expected, _ = paper_sweeps(image.ravel(), np.array(edges), np.full(len(edges), 0.1), 3, 1.5)
    options = {"method": "edge-colour", "relaxation": 1.5, "tol": 0, "max_iter": 3}
    result, x = backend.solve(image, 0.1, tv="anisotropic", axes=range(len(shape)), **options)
    assert result.fused == backend.fused
    np.testing.assert_allclose(x.ravel(), expected, atol=1e-13)


@pytest.mark.parametrize(
    "model",
    [
        {"spacing": (3, 1, 0.5)},
        {"boundary": "periodic"},
        {"boundary": "dirichlet"},
        {"channel_axis": 1},
        {"fidelity": np.random.default_rng(1).uniform(0.5, 2, (4, 2, 5))},
    ],
    ids=lambda model: str(next(iter(model.items())))[:24],
)
def test_sweeps_solve_anisotropic_grids(backend, model):
    data = np.random.default_rng(0).random((4, 2, 5))
    result, x = backend.solve(data, 0.07, tv="anisotropic", method="edge-colour", tol=1e-3, **model)
    assert (
        rms(x, exact(data, 0.07, tv="anisotropic", **model).x) - 1e-7 <= result.error_bound <= 1e-3
    )


@pytest.mark.parametrize("method", ["edge-colour", "accelerated-edge-colour"])
def test_each_item_of_a_batch_has_its_own_weight(backend, method):
    data, weights = np.random.default_rng(0).random((4, 6, 7)), np.array([0.05, 0, 0.2, 1e20])
    options = {"tv": "anisotropic", "axes": (1, 2), "method": method, "tol": 1e-3}
    _, x = backend.solve(data, weights[:, None, None], **options)
    assert np.array_equal(x[1], data[1])
    assert rms(x[3], data[3].mean()) <= 1e-3
    for item in (0, 2):
        assert rms(x[item], exact(data[item], weights[item], tv="anisotropic").x) <= 1e-3


def test_over_relaxation_comes_closer_in_the_same_sweeps():
    data = np.random.default_rng(0).random((40, 40))
    best = gputv.denoise(data, 0.4, tv="anisotropic", method="primal-dual", tol=1e-4)
    options = {"tv": "anisotropic", "method": "edge-colour", "tol": 0, "max_iter": 200}
    plain, relaxed = (gputv.denoise(data, 0.4, relaxation=r, **options) for r in (1, 1.8))
    assert rms(relaxed, best) < rms(plain, best) / 2


@pytest.mark.parametrize(
    "shape", [(70,), (131, 260), (262, 129), (37, 30, 31), (3, 70, 5), (400, 125)]
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_grid_kernel_equals_its_reference_for_any_threads_and_instructions(
    shape, dtype, monkeypatch
):
    data = np.random.default_rng(0).random(shape).astype(dtype)
    options = {"tv": "anisotropic", "method": "accelerated-edge-colour", "tol": 0, "max_iter": 13}
    reference = gputv.solve(data, 0.2, fused=False, **options)
    for instructions in native().instruction_sets():
        monkeypatch.setattr(native(), "instruction_sets", lambda name=instructions: [name])
        one, *others = (gputv.solve(data, 0.2, threads=n, **options) for n in (1, 2, 3))
        np.testing.assert_allclose(one.dual, reference.dual, atol=300 * np.finfo(dtype).eps)
        for other in others:
            assert np.array_equal(other.x, one.x)
            assert np.array_equal(other.dual, one.dual)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_grid_kernel_ends_a_row_at_any_lane(dtype, monkeypatch):
    options = {"tv": "anisotropic", "method": "accelerated-edge-colour", "tol": 0, "max_iter": 3}
    sets = native().instruction_sets()
    for width in (*range(2, 35), 63, 64, 65):
        data = np.random.default_rng(width).random((5, width)).astype(dtype)
        reference = gputv.solve(data, 0.1, spacing=(1, 2), fused=False, **options)
        for instructions in sets:
            monkeypatch.setattr(native(), "instruction_sets", lambda name=instructions: [name])
            kernel = gputv.solve(data, 0.1, spacing=(1, 2), **options)
            np.testing.assert_allclose(kernel.x, reference.x, atol=30 * np.finfo(dtype).eps)
            np.testing.assert_allclose(kernel.dual, reference.dual, atol=30 * np.finfo(dtype).eps)


@pytest.mark.parametrize("method", ["edge-colour", "accelerated-edge-colour", "primal-dual"])
def test_threads_do_not_change_the_answer_on_a_large_graph(method):
    graph = gputv.Graph.grid((300, 300))
    values = noisy_values(graph.n_vertices, 3)
    one, three = (
        gputv.solve_graph(values, graph, 0.2, method=method, tol=0, max_iter=2, threads=threads)
        for threads in (1, 3)
    )
    assert np.array_equal(one.x, three.x)
    assert one.history == three.history


@pytest.mark.parametrize("kind", ["random", "star"])
@pytest.mark.parametrize(
    "options",
    [
        {"method": "accelerated-edge-colour"},
        {"method": "primal-dual"},
        {"noise": "laplace", "huber": 0.1},
    ],
    ids=str,
)
def test_the_graph_kernels_equal_their_references(kind, options):
    graph = graph_of(kind)
    values = noisy_values(graph.n_vertices, 2)
    model = {"fidelity": np.linspace(0.5, 2, len(values)), "tol": 0, "max_iter": 19, **options}
    kernel, reference = (
        gputv.solve_graph(values, graph, 0.2, fused=f, **model) for f in (True, False)
    )
    np.testing.assert_allclose(kernel.x, reference.x, atol=1e-10)
    np.testing.assert_allclose(kernel.dual, reference.dual, atol=1e-10)
    assert (kernel.gap, kernel.objective) == pytest.approx((reference.gap, reference.objective))


@pytest.mark.parametrize("method", ["auto", "edge-colour", "primal-dual"])
def test_a_graph_that_needs_64_bit_indices_gives_the_same_answer(method, monkeypatch):
    values = noisy_values(60)
    narrow = gputv.denoise_graph(values, graph_of("random"), 0.1, method=method)
    monkeypatch.setattr("gputv._problem.graphs.edges.index_dtype", lambda largest: np.int64)
    wide = graph_of("random")
    assert wide.edges.dtype == np.int64
    np.testing.assert_allclose(gputv.denoise_graph(values, wide, 0.1, method=method), narrow)
