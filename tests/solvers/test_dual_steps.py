"""The iterates of the dual methods, against the papers' formulas written out, and `step`."""

import dask.array as da
import numpy as np
import pytest

import gputv
from tests.oracle import exact, rms

DATA, WEIGHT = np.random.default_rng(0).random((6, 7)), 0.1
PROJECTED = {"method": "projected-gradient"}


def gradient(u, side):
    return np.stack([side * (np.roll(u, -side, axis) - u) for axis in (0, 1)])


def divergence(p, side):
    return sum(side * (p[axis] - np.roll(p[axis], side, axis)) for axis in (0, 1))


def projected(p, step):
    return (p + step) / np.maximum(1, np.hypot(*(p + step)))


def normalised(p, step):
    return (p + step) / (1 + np.hypot(*step))


def duals_seen(solve, count, **options):
    """The dual after each of so many iterations."""
    seen = []
    solve(tol=0, max_iter=count, check_every=1, callback=lambda r: seen.append(r.dual), **options)
    return seen[1:]


@pytest.mark.parametrize("step", [1 / 8, None])
@pytest.mark.parametrize(
    ("method", "sides", "turns", "update", "limit"),
    [("fixed-point", [1], [[0]], normalised, 1 / 4),  # the upwind paper's (2.10)
     ("projected-gradient", [1], [[0]], projected, 1 / 4),  # its (2.13) and (2.14)
     ("projected-gradient", [1, -1], [[0, 1]], projected, 1 / 8),  # Algorithm 4.12
     ("alternating", [1, -1], [[0], [1]], projected, 1 / 4),  # Algorithm 4.15
     ("fixed-point", [1, -1], [[0], [1]], normalised, 1 / 4)],  # Algorithm 4.17
)  # fmt: skip
def test_each_iterate(backend, method, sides, turns, update, limit, step):
    tv = "symmetric" if len(sides) == 2 else "isotropic"
    options = {"method": method, "tv": tv, "boundary": "periodic", "step": step}
    seen = duals_seen(lambda **more: backend.solve(DATA, WEIGHT, **more), 4, **options)
    assert len(seen) == 4

    tau, radius = step or 0.99 * limit, WEIGHT / len(sides)
    duals = np.zeros((len(sides), 2, *DATA.shape))
    for dual in seen:
        for moving in turns:
            u = DATA + radius * sum(map(divergence, duals, sides))
            for index in moving:
                duals[index] = update(duals[index], tau / radius * gradient(u, sides[index]))
        assert backend.host(dual) == pytest.approx(radius * duals.reshape(-1, *DATA.shape))


def test_each_iterate_of_the_upwind_scheme():
    """(3.11) to (3.13), on the unit square with the paper's own h, lambda and tau."""
    f, h, lam = 255 * DATA[:6, :6], 1 / 6, 2.0
    tau, p, shifts = h**2 / 16, np.zeros((4, 6, 6)), [(-1, 0), (-1, 1), (1, 0), (1, 1)]
    options = {"tv": "upwind", "boundary": "periodic", "spacing": h, "step": tau, **PROJECTED}
    for dual in duals_seen(lambda **more: gputv.solve(f, lam, **more), 5, **options):
        div = sum(q - np.roll(q, -by, axis) for q, (by, axis) in zip(p, shifts, strict=True)) / h
        g = div - f / lam
        p = np.maximum(p - tau * np.stack([g - np.roll(g, *shift) for shift in shifts]) / h, 0)
        p /= np.maximum(1, np.linalg.norm(p, axis=0))
        np.testing.assert_allclose(np.abs(dual), lam * p, atol=1e-12)


def test_a_dirichlet_iterate_may_leave_the_range_of_the_data(backend):
    """The upwind paper's square. Its (2.13) and (2.14) undershoot 0 beside the square."""
    f, lam = np.pad(np.ones((4, 4)), 3), 0.5
    options = {"boundary": "dirichlet", "step": 1 / 8, **PROJECTED}
    result, _ = backend.solve(f[1:-1, 1:-1], lam, tol=0, max_iter=90, **options)
    p, lowest = np.zeros((2, 10, 10)), 0
    for _ in range(90):
        u = np.pad((f + lam * divergence(p, 1))[1:-1, 1:-1], 1)
        p, lowest = projected(p, gradient(u, 1) / 8 / lam), min(lowest, u.min())
    np.testing.assert_allclose(backend.host(result.dual), lam * p, atol=1e-12)
    assert lowest < -1e-4


def test_the_step_is_in_the_callers_units_on_a_weighted_graph():
    edges, weights = np.array([(0, 1), (1, 2), (0, 2), (2, 3)]), np.array([3.0, 1, 5, 2])
    graph, f = gputv.Graph(edges, weights=weights), np.array([0.0, 90, 20, 500])
    options = {"step": 0.5, "fidelity": 4.0, **PROJECTED}
    matrix, p = np.eye(4)[graph.edges[:, 1]] - np.eye(4)[graph.edges[:, 0]], np.zeros(4)
    for dual in duals_seen(lambda **more: gputv.solve_graph(f, graph, 30, **more), 5, **options):
        p = (p + 0.5 * matrix @ (f - matrix.T @ p / 4)).clip(
            -30 * graph.weights, 30 * graph.weights
        )
        np.testing.assert_allclose(dual[0], p)


def test_chunks_take_the_same_steps():
    data = np.random.default_rng(1).random((24, 20))
    options = {"step": 1 / 8, "tol": 0, "max_iter": 6, "check_every": 2, **PROJECTED}
    whole, cut = (gputv.solve(x, 0.3, **options) for x in (data, da.from_array(data, (12, 10))))
    np.testing.assert_allclose(cut.x.compute(), whole.x, atol=1e-12)
    np.testing.assert_allclose(cut.history, whole.history)


@pytest.mark.parametrize(
    ("options", "limit"),
    [({}, 1 / 4), ({"tv": "upwind"}, 1 / 8), ({"axes": 1}, 1 / 2), ({"spacing": 0.1}, 1 / 400),
     ({"tv": "symmetric", "method": "alternating"}, 1 / 4), ({"multiscale": True}, 1 / 4),
     ({"fidelity": np.linspace(2, 3, 9), "method": "fixed-point"}, 1 / 2)],
)  # fmt: skip
def test_the_stable_limit_converges_and_more_is_refused(options, limit):
    data, options = np.random.default_rng(2).random((8, 9)), PROJECTED | options
    model = {name: v for name, v in options.items() if name not in ("method", "multiscale", "axes")}
    x = gputv.denoise(data, 0.02, step=limit, tol=1e-3, **options)
    if "axes" not in options:
        assert rms(x, exact(data, 0.02, **model).x) <= 1e-3
    with pytest.raises(ValueError, match=f"step must be at most {limit:g}, .*got {1.01 * limit:g}"):
        gputv.denoise(data, 0.02, step=1.01 * limit, **options)


@pytest.mark.parametrize("method", ["auto", "primal-dual", "edge-colour", "mm", "direct"])
def test_other_methods_refuse_a_step_by_name(method):
    with pytest.raises(ValueError, match=f"step needs a method among .*; got '{method}'"):
        gputv.denoise(DATA[0], WEIGHT, method=method, step=0.1)


@pytest.mark.parametrize("step", [0, -1, np.nan, np.inf, "1/8", [0.1, 0.2]])
def test_a_step_is_one_positive_number(step):
    with pytest.raises((ValueError, TypeError), match="step must"):
        gputv.denoise(DATA, WEIGHT, step=step, **PROJECTED)
