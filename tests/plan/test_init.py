"""`init=` goes on with a solve of the same problem, and is a start for any other."""

import dask.array as da
import numpy as np
import pytest

import gputv
from tests.oracle import exact, rms

IMAGE = np.kron([[0, 1], [1, 0.4]], np.ones((8, 8))) + np.random.default_rng(0).normal(
    0, 0.1, (16, 16)
)


def chain(solve, calls, **options):
    result = None
    for _ in range(calls):
        result = solve(tol=0, max_iter=5, init=result, **options)
        assert result.iterations == 5
    return result


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_hundred_short_calls_reach_the_minimiser(dtype):
    result = chain(lambda **options: gputv.solve(IMAGE.astype(dtype), 0.1, **options), 100)
    assert rms(result.x, exact(IMAGE, 0.1).x) < 1e-5


@pytest.mark.parametrize("options", [{}, {"tv": "symmetric", "method": "alternating"}])
def test_short_calls_equal_one_long_call(backend, options):
    result = chain(lambda **more: backend.solve(IMAGE, 0.1, **more)[0], 4, **options)
    _, expected = backend.solve(IMAGE, 0.1, tol=0, max_iter=20, **options)
    np.testing.assert_allclose(backend.host(result.x), expected, atol=1e-12)


@pytest.mark.parametrize(("chunks", "axes"), [((1, 40, 16), (1, 2)), ((1, -1, -1), (1, 2))])
def test_short_calls_on_chunks_equal_one_long_call(chunks, axes):
    stack = np.stack([np.tile(IMAGE, (5, 1)), np.tile(IMAGE.T, (5, 1))])
    data = da.from_array(stack, chunks)
    result = chain(lambda **options: gputv.solve(data, 0.1, axes=axes, **options), 3)
    expected = gputv.denoise(stack, 0.1, axes=axes, tol=0, max_iter=15)
    np.testing.assert_allclose(result.x.compute(), expected, atol=1e-12)


def test_short_calls_adapt_the_steps_of_a_model_that_is_not_strongly_convex():
    def solve(**options):
        return gputv.solve(IMAGE, 0.6, noise="laplace", **options)

    assert chain(solve, 100).gap < 3 * solve(tol=0, max_iter=500).gap


def test_short_calls_on_a_graph_reach_the_minimiser():
    graph = gputv.Graph.grid(IMAGE.shape)
    result = chain(lambda **options: gputv.solve_graph(IMAGE.ravel(), graph, 0.1, **options), 100)
    assert rms(result.x, exact(IMAGE, 0.1, tv="anisotropic").x.ravel()) < 1e-5


@pytest.mark.parametrize(("data", "weight"), [(IMAGE.T, 0.1), (IMAGE, 0.2)])
def test_another_problem_does_not_inherit_the_short_steps(data, weight):
    late = gputv.solve(IMAGE, 0.1, tol=0, max_iter=5000)
    cold = gputv.solve(data, weight, tol=1e-3)
    assert gputv.solve(data, weight, tol=1e-3, init=late).iterations < 1.5 * cold.iterations
