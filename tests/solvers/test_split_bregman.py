"""Split Bregman, against the paper's algorithm written out site by site, and against CVXPY."""

import numpy as np
import pytest

import gputv
from tests.oracle import exact, rms

METHOD = {"method": "split-bregman"}


def sample(shape=(7, 5)):
    return np.random.default_rng(0).poisson(3 + 6 * (np.indices(shape)[0] > 2)).astype(float)


def test_the_iterates_are_those_of_algorithm_5():
    f = np.random.default_rng(0).uniform(-0.4, 0.4, (4, 6))
    f[0, :2] = -0.6, 0.6
    fit, gamma, u, b = 1 / 0.05, 5, f.copy(), np.zeros((2, 4, 6))
    for _ in range(6):
        t = np.stack([np.roll(u, -1, axis) - u for axis in (0, 1)]) + b
        size = np.hypot(*t)
        d = t / size * np.maximum(size - 1 / gamma, 0)
        b = t - d
        divergence = sum((d - b)[axis] - np.roll((d - b)[axis], 1, axis) for axis in (0, 1))
        for i, j in sorted(np.ndindex(4, 6), key=lambda site: sum(site) % 2):
            around = u[i - 1, j] + u[(i + 1) % 4, j] + u[i, j - 1] + u[i, (j + 1) % 6]
            u[i, j] = (fit * f[i, j] + gamma * (around - divergence[i, j])) / (fit + 4 * gamma)
    answer = gputv.denoise(f, 0.05, boundary="periodic", tol=0, max_iter=6, **METHOD)
    np.testing.assert_allclose(answer, u, atol=1e-12)


@pytest.mark.parametrize("noise", ["gaussian", "laplace", "poisson"])
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((7, 5), {}),
        ((7, 5), {"boundary": "periodic", "tv": "anisotropic"}),
        ((7, 5), {"boundary": "dirichlet", "tv": "upwind"}),
        ((7, 5), {"huber": 1.0, "bounds": (3, 8), "tv": "symmetric"}),
        ((7, 5), {"fidelity": np.array([1, 0, 3, 0.5, 1])}),
        ((6, 4, 3), {"channel_axis": -1}),
        ((5, 3, 5), {"spacing": (3, 1, 1)}),
        ((25,), {}),
    ],
)
def test_reaches_the_minimum_with_a_true_gap(noise, shape, options):
    data = sample(shape)
    result = gputv.solve(data, 0.6, noise=noise, gap_tol=1e-5, max_iter=5000, **options, **METHOD)
    best = exact(data, 0.6, noise=noise, **options)
    assert (result.method, result.fused) == ("split-bregman", False)
    assert best.evaluate(result.x) - best.objective <= result.gap + 1e-7 <= 3e-3
    if result.error_bound is not None:
        assert rms(result.x, best.x) <= result.error_bound + 1e-6


@pytest.mark.parametrize("scale", [2.0**-60, 2.0**60])
def test_the_penalty_is_free_of_scale(scale):
    plain, scaled = (gputv.solve(s * sample(), s * 2, **METHOD) for s in (1, scale))
    assert scaled.iterations == plain.iterations
    np.testing.assert_allclose(scaled.x / scale, plain.x)


def test_a_batch_with_a_zero_and_a_huge_weight():
    data = np.stack([sample()] * 3)
    answer = gputv.denoise(data, [[[0]], [[2]], [[1e20]]], axes=(1, 2), tol=1e-3, **METHOD)
    np.testing.assert_array_equal(answer[0], sample())
    assert rms(answer[1], exact(sample(), 2).x) <= 1e-3
    np.testing.assert_allclose(answer[2], sample().mean())


def test_every_backend_takes_the_same_steps(backend):
    options = {"noise": "poisson", "tol": 0, "max_iter": 5, **METHOD}
    expected = gputv.denoise(sample(), 0.5, **options)
    np.testing.assert_allclose(backend.solve(sample(), 0.5, **options)[1], expected, atol=1e-10)
