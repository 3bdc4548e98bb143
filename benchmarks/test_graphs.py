"""Graphs. Compare the timings within each group."""

import tracemalloc

import numpy as np
import pytest

import gputv


@pytest.fixture(scope="module")
def cloud():
    """100,000 points in a cube with 6 nearest neighbours, and a noisy ball across a step."""
    rng = np.random.default_rng(0)
    points = rng.random((100_000, 3))
    clean = 0.5 * (points[:, 0] > 0.5) + 0.5 * (np.linalg.norm(points - 0.5, axis=1) < 0.3)
    return (clean + rng.normal(0, 0.1, len(points))).astype(np.float32), gputv.Graph.knn(points, 6)


@pytest.mark.benchmark(group="100,000 points, certified 1e-3, one thread")
@pytest.mark.parametrize("method", ["auto", "edge-colour", "primal-dual"])
def test_point_cloud(benchmark, cloud, method):
    options = {"method": method, "tol": 1e-3, "threads": 1, "device": "cpu"}
    result = benchmark.pedantic(gputv.solve_graph, (*cloud, 0.1), options, rounds=3)
    benchmark.extra_info.update(iterations=result.iterations, target="auto 3x edge-colour")
    assert result.converged


@pytest.mark.benchmark(group="a hub of degree 100,000, certified 1e-3")
def test_hub(benchmark, cloud):
    values, graph = cloud
    spokes = np.stack([np.full(len(values), len(values)), np.arange(len(values))], axis=1)
    arguments = np.append(values, np.float32(0)), gputv.Graph(np.concat([graph.edges, spokes])), 0.1
    result = benchmark.pedantic(gputv.solve_graph, arguments, {"tol": 1e-3}, rounds=2)
    benchmark.extra_info.update(iterations=result.iterations, method=result.method)
    assert result.converged


@pytest.fixture(scope="module")
def large():
    """5 million random edges between a million vertices, with weights and values."""
    rng = np.random.default_rng(0)
    edges = rng.integers(0, 1_000_000, (5_000_000, 2))
    return edges, rng.uniform(0.5, 1, len(edges)), rng.random(1_000_000, np.float32)


@pytest.mark.benchmark(group="5 million edges")
def test_build_and_colour(benchmark, large):
    edges, weights, values = large
    tracemalloc.start()
    graph = gputv.Graph(edges, len(values), weights)
    held, building = tracemalloc.get_traced_memory()
    tracemalloc.reset_peak()
    gputv.solve_graph(values, graph, 0.02, tol=1e-3, device="cpu")
    solving = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    traced = {"held": held, "building": building, "solving": solving}
    benchmark.extra_info.update(
        {f"bytes_per_edge_{stage}": round(size / len(edges), 1) for stage, size in traced.items()},
        target="no slower than 200 sweeps; under 64 bytes per edge",
    )
    benchmark.pedantic(gputv.Graph, (edges, len(values), weights), rounds=2)


@pytest.mark.benchmark(group="5 million edges")
def test_200_sweeps(benchmark, large):
    edges, weights, values = large
    arguments = values, gputv.Graph(edges, len(values), weights), 0.02
    options = {"method": "edge-colour", "tol": 0, "max_iter": 200, "device": "cpu"}
    assert benchmark.pedantic(gputv.solve_graph, arguments, options, rounds=1).iterations == 200
