"""Split Bregman, against the paper's algorithm written out site by site, and against CVXPY."""

import numpy as np
import pytest

import gputv
from gputv._base.extension import native
from tests.oracle import exact, rms

METHOD = {"method": "split-bregman"}


def sample(shape=(7, 5)):
    return np.random.default_rng(0).poisson(3 + 6 * (np.indices(shape)[0] > 2)).astype(float)


def gradient(u):
    return np.stack([np.diff(u, axis=k, append=u.take([-1], k)) for k in range(u.ndim)])


def shrunk(t, by):
    """(45)."""
    size = np.linalg.norm(t, axis=0)
    return t * np.maximum(size - by, 0) / np.maximum(size, 1e-300)


def sweep(u, fit, f, gamma, field):
    """Gauss-Seidel on fit u - gamma Laplacian(u) = fit f - gamma div(field), red sites first."""
    div = sum(np.diff(part, axis=k, prepend=0) for k, part in enumerate(field))
    for site in sorted(np.ndindex(u.shape), key=lambda site: sum(site) % 2):
        near = u[np.abs(np.indices(u.shape).T - site).sum(axis=-1).T == 1]
        u[site] = (fit * f[site] + gamma * (near.sum() - div[site])) / (fit + gamma * near.size)


def iterates(backend, f, weight, **options):
    """The first six. An answer is always clipped to the range of the data."""
    seen = []
    options |= {"step": 5, "gap_tol": 0, "max_iter": 6, "check_every": 1, **METHOD}
    result, _ = backend.solve(f, weight, callback=lambda r: seen.append(r.x), **options)
    assert (len(seen), result.fused) == (7, backend.fused)
    return map(backend.host, seen[1:])


@pytest.mark.parametrize("shape", [(5, 19), (3, 4, 5)])
def test_each_iterate_of_algorithm_5(backend, shape):
    f, lam, gamma = np.random.default_rng(0).uniform(-1, 3, shape), 4, 5
    u, b = np.zeros(shape), np.zeros((len(shape), *shape))
    for x in iterates(backend, f, 1 / lam):
        d = shrunk(gradient(u) + b, 1 / gamma)
        sweep(u, lam, f, gamma, d - b)
        b = b + gradient(u) - d
        np.testing.assert_allclose(x, u.clip(f.min(), f.max()), atol=1e-12)
    assert d.any()


@pytest.mark.parametrize("noise", ["laplace", "poisson"])
@pytest.mark.parametrize("shape", [(5, 19), (3, 4, 5)])
def test_each_iterate_of_algorithm_7(backend, shape, noise):
    f, lam, gamma_1, gamma_2 = np.random.default_rng(0).uniform(0.1, 3, shape), 3, 5, 8
    (u, z, b_2), b_1 = np.zeros((3, *shape)), np.zeros((len(shape), *shape))
    for x in iterates(backend, f, 1 / lam, noise=noise):
        d = shrunk(gradient(u) + b_1, 1 / gamma_1)
        sweep(u, gamma_2, z - b_2, gamma_1, d - b_1)
        if noise == "laplace":
            z = f + shrunk((u - f + b_2)[None], lam / gamma_2)[0]
        else:
            s = u - lam / gamma_2 + b_2
            z = s / 2 + np.sqrt((s / 2) ** 2 + lam / gamma_2 * f)
        b_1, b_2 = b_1 + gradient(u) - d, b_2 + u - z
        answer = np.where(u > 0, u, z) if noise == "poisson" else u
        np.testing.assert_allclose(x, answer.clip(f.min(), f.max()), atol=1e-12)
    assert d.any()


def test_the_way_from_0_to_distant_data_does_not_pass_for_smoothing():
    result = gputv.solve(sample() + 1e6, 0.6, step=1, **METHOD)
    best = exact(sample(), 0.6).x
    assert rms(result.x - 1e6, best) <= result.error_bound <= 0.011 * rms(best, sample())


def test_gamma_is_in_the_callers_units():
    """A spacing h divides D by h, so lambda h and gamma h pose the same iteration."""
    options = {"tol": 0, "max_iter": 5, **METHOD}
    expected = gputv.denoise(sample(), 0.6, step=2, **options)
    answer = gputv.denoise(100 * sample(), 60 * 3 * 7, spacing=3, fidelity=7, step=0.06, **options)
    np.testing.assert_allclose(answer, 100 * expected)


@pytest.mark.parametrize("noise", ["gaussian", "laplace"])
def test_init_is_kept_as_the_start(noise):
    options = {"noise": noise, "step": 1, **METHOD}
    best = gputv.solve(sample(), 0.6, gap_tol=1e-9, **options)
    again = gputv.denoise(sample(), 0.6, gap_tol=0, max_iter=2, init=best, **options)
    np.testing.assert_allclose(again, best.x, atol=1e-4)


@pytest.mark.parametrize("step", [None, 1])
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
def test_reaches_the_minimum_with_a_true_gap(noise, shape, options, step):
    data, how = sample(shape), {"step": step, "gap_tol": 1e-5, "max_iter": 5000, **METHOD}
    result = gputv.solve(data, 0.6, noise=noise, **options, **how)
    best = exact(data, 0.6, noise=noise, **options)
    assert (result.method, result.fused) == ("split-bregman", len(shape) > 1)
    assert best.evaluate(result.x) - best.objective <= result.gap + 1e-7 <= 3e-3
    if result.error_bound is not None:
        assert rms(result.x, best.x) <= result.error_bound + 1e-6


@pytest.mark.parametrize("scale", [2.0**-60, 2.0**60])
def test_the_penalty_is_free_of_scale(scale):
    plain, scaled = (gputv.solve(s * sample(), s * 2, **METHOD) for s in (1, scale))
    assert scaled.iterations == plain.iterations
    np.testing.assert_allclose(scaled.x / scale, plain.x)


@pytest.mark.parametrize("step", [None, 1])
def test_a_batch_with_a_zero_and_a_huge_weight(backend, step):
    data, options = np.stack([sample()] * 3), {"axes": (1, 2), "step": step, **METHOD}
    _, answer = backend.solve(data, [[[0]], [[2]], [[1e20]]], tol=1e-3, **options)
    np.testing.assert_array_equal(answer[0], sample())
    assert rms(answer[1], exact(sample(), 2).x) <= 1e-3
    np.testing.assert_allclose(answer[2], sample().mean())


@pytest.mark.parametrize("instructions", native().instruction_sets() if native() else [])
@pytest.mark.parametrize("tv", ["isotropic", "anisotropic", "upwind", "symmetric"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_cpu_kernels_take_the_steps_of_the_reference(instructions, tv, dtype, monkeypatch):
    monkeypatch.setattr(native(), "instruction_sets", lambda: [instructions])
    models = [{}, {"noise": "poisson", "step": 2}, {"noise": "laplace", "boundary": "periodic"},
              {"huber": 0.5, "boundary": "dirichlet", "bounds": (2, 7)}]  # fmt: skip
    for shape in [(2, 3, 2), (2, 4, 16), (1, 3, 33), (1, 2, 48), (2, 3, 2, 51), (1, 4, 5, 17)]:
        for model in models:
            options = {"tv": tv, "channel_axis": 0, "gap_tol": 0, "max_iter": 3, **model, **METHOD}
            options["spacing"] = (1, 2, 1.5)[: len(shape) - 1]
            data = sample(shape).astype(dtype)
            kernel, array = (gputv.solve(data, 0.5, fused=f, **options) for f in (True, False))
            for name in ("x", "dual"):
                got, expected = getattr(kernel, name), getattr(array, name)
                np.testing.assert_allclose(got, expected, atol=500 * np.finfo(dtype).eps)


def test_the_threads_change_no_bit():
    data = np.random.default_rng(0).random((301, 333), np.float32)
    one, three = (gputv.denoise(data, 0.1, tol=0, max_iter=9, threads=n, **METHOD) for n in (1, 3))
    np.testing.assert_array_equal(one, three)
