"""The first iterations of the dual methods, against the papers' formulas written out."""

import numpy as np
import pytest

DATA, WEIGHT = np.random.default_rng(0).random((6, 7)), 0.1


def gradient(u, side):
    return np.stack([side * (np.roll(u, -side, axis) - u) for axis in (0, 1)])


def divergence(p, side):
    return sum(side * (p[axis] - np.roll(p[axis], side, axis)) for axis in (0, 1))


def projected(p, step):
    return (p + step) / np.maximum(1, np.hypot(*(p + step)))


def normalised(p, step):
    return (p + step) / (1 + np.hypot(*step))


@pytest.mark.parametrize(
    ("method", "sides", "turns", "update", "tau"),
    [("fixed-point", [1], [[0]], normalised, 1 / 4),
     ("projected-gradient", [1], [[0]], projected, 1 / 4),
     ("projected-gradient", [1, -1], [[0, 1]], projected, 1 / 8),  # Algorithm 4.12
     ("alternating", [1, -1], [[0], [1]], projected, 1 / 4),  # Algorithm 4.15
     ("fixed-point", [1, -1], [[0], [1]], normalised, 1 / 4)],  # Algorithm 4.17
)  # fmt: skip
def test_three_iterations(backend, method, sides, turns, update, tau):
    radius = WEIGHT / len(sides)
    duals = np.zeros((len(sides), 2, *DATA.shape))
    for moving in 3 * turns:
        u = DATA + radius * sum(map(divergence, duals, sides))
        for index in moving:
            duals[index] = update(duals[index], 0.99 * tau / radius * gradient(u, sides[index]))

    tv = "symmetric" if len(sides) == 2 else "isotropic"
    result, _ = backend.solve(
        DATA, WEIGHT, method=method, tv=tv, boundary="periodic", tol=0, max_iter=3
    )
    assert backend.host(result.dual) == pytest.approx(radius * duals.reshape(-1, *DATA.shape))
    assert result.fused == backend.fused
