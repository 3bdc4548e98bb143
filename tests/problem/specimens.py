"""Small graphs of every awkward kind, and their exact minimisers from CVXPY."""

import cvxpy as cp
import numpy as np

import gputv


def _random(rng, n=100, share=0.5):
    pairs = np.stack(np.triu_indices(n, 1), axis=1)
    return pairs[rng.random(len(pairs)) < share]


def specimen(kind):
    """The edges, edge weights and number of vertices of a graph, not yet tidied by Graph."""
    rng = np.random.default_rng(7)
    edges, n = {
        "random": (_random(rng, 60, 0.07), 60),
        "dense": (_random(rng), 100),
        "star": (np.stack([np.full(99, 50), np.delete(np.arange(100), 50)], axis=1), 100),
        "ring": (np.stack([np.arange(41), np.roll(np.arange(41), 1)], axis=1), 41),
        "clique": (_random(rng, 15, 1), 15),
        "disconnected": (np.concatenate([_random(rng, 12, 0.4), 15 + _random(rng, 20, 0.3)]), 40),
        "untidy": (rng.integers(0, 12, (70, 2)), 13),
    }[kind]
    weights = np.ones(len(edges))
    if kind in ("random", "untidy"):
        weights = rng.uniform(0.1, 2, len(edges)) * (rng.random(len(edges)) < 0.9)
    return edges, weights, n


def noisy_values(n, channels=None, seed=0):
    rng = np.random.default_rng(seed)
    shape = (n,) if channels is None else (n, channels)
    return (np.arange(n) > n / 2).reshape(n, *[1] * (len(shape) - 1)) + rng.normal(0, 0.3, shape)


def minimise(values, edges, weights, weight, fidelity=1.0, noise="gaussian", huber=0, bounds=None):
    """The minimiser and the minimum."""
    data = values.reshape(len(values), -1)
    mass = np.reshape(fidelity, (len(data), -1)) if np.ndim(fidelity) else fidelity
    u = cp.Variable(data.shape)
    sizes = cp.norm(u[edges[:, 1]] - u[edges[:, 0]], 2, axis=1)
    if huber:
        sizes = cp.huber(sizes, huber) / (2 * huber) + huber / 2
    misfit = {
        "gaussian": lambda: cp.square(u - data) / 2,
        "laplace": lambda: cp.abs(u - data),
        "poisson": lambda: cp.kl_div(data, u),
    }[noise]()
    objective = cp.sum(cp.multiply(mass, misfit)) + weight * (weights @ sizes)
    limits = [] if bounds is None else [u >= bounds[0], u <= bounds[1]]
    problem = cp.Problem(cp.Minimize(objective), limits)
    problem.solve(
        cp.CLARABEL, canon_backend="SCIPY", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11
    )
    return u.value.reshape(values.shape), problem.value


def solve_on(backend, values, *args, **options):
    """The Result, and its x as a NumPy array."""
    result = gputv.solve_graph(backend.array(values), *args, **backend.options, **options)
    return result, backend.host(result.x)


def graph_of(kind):
    edges, weights, n = specimen(kind)
    return gputv.Graph(edges, n, weights)
