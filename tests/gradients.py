"""Problems whose gradients are checked against finite differences of `gputv.denoise`."""

import functools
from typing import NamedTuple

import numpy as np

import gputv

_EDGES = [(k, (k + step) % 30) for k in range(30) for step in (1, 7)]
GRAPH = gputv.Graph(_EDGES, weights=np.linspace(0.5, 2, 60))


class Case(NamedTuple):
    shape: tuple
    weight_shape: tuple
    model: dict
    within: float = 1e-2
    on_graph: bool = False

    @property
    def options(self):
        return {"tol": 1e-6, **self.model}


ANISOTROPIC = {"tv": "anisotropic"}
CASES = {
    "isotropic": Case((12, 14), (), {}),
    "isotropic map": Case((12, 14), (12, 14), {}),
    "items": Case((2, 8, 9), (2, 1, 1), {"axes": (1, 2)}),
    "volume": Case((5, 6, 5), (6, 1), {"spacing": (2, 1, 0.5), "boundary": "periodic"}),
    "channels": Case((8, 9, 3), (8, 9), {"channel_axis": -1}),
    "huber map": Case((6, 7), (6, 7), {"huber": 0.1}, 1e-4),
    "anisotropic": Case((12, 14), (), ANISOTROPIC, 1e-6),
    "anisotropic map": Case((2, 8, 9), (8, 9), {"axes": (1, 2), **ANISOTROPIC}, 1e-6),
    "anisotropic, periodic": Case((8, 9), (), {"boundary": "periodic", **ANISOTROPIC}, 1e-6),
    "anisotropic channels": Case((2, 8, 9), (), {"channel_axis": 0, **ANISOTROPIC}),
    "anisotropic huber": Case((8, 9), (), {"huber": 0.1, **ANISOTROPIC}, 1e-6),
    "signals": Case((20, 2), (20, 2), {"axes": 0}, 1e-6),
    "graph": Case((30,), (), {}, 1e-6, on_graph=True),
    "graph channels": Case((30, 2), (), {}, on_graph=True),
}


def make(name):
    """The data, the weight and a cotangent."""
    case, rng = CASES[name], np.random.default_rng(0)
    weight = np.asarray(rng.uniform(0.05, 0.2, case.weight_shape))
    return rng.random(case.shape), weight, rng.normal(size=case.shape)


@functools.cache
def _differences(name):
    """Three directions for the data and the weight each, and the derivatives along them."""
    (data, weight, cotangent), case, rng = make(name), CASES[name], np.random.default_rng(1)
    solve = functools.partial(gputv.denoise_graph, graph=GRAPH) if case.on_graph else gputv.denoise
    # Far more iterations than a certificate could tell apart.
    count = 20_000 if case.within < 1e-4 else 4000
    counted = {"method": "primal-dual", "tol": 0, "max_iter": count}
    options = case.model | ({} if name in ("signals", "graph") else counted)
    options |= {"tol": 1e-7} if name == "graph" else {}  # merging its regions makes it exact

    def loss(along_data, along_weight):
        x = solve(data + along_data, weight=weight + along_weight, **options)
        return np.vdot(cotangent, x)

    step, found = 1e-5, []
    for index, array in enumerate((data, weight)):
        directions = rng.normal(size=(3, *array.shape))
        moves = [(0, step * d) if index else (step * d, 0) for d in directions]
        found.append((directions, [(loss(a, b) - loss(-a, -b)) / (2 * step) for a, b in moves]))
    return found


def compare(name, gradients):
    """`gradients(data, weight, cotangent)` gives those in the data and in the weight."""
    errors = []
    for gradient, (directions, expected) in zip(
        gradients(*make(name)), _differences(name), strict=True
    ):
        assert gradient.shape == directions.shape[1:]
        found = [np.vdot(gradient, direction) for direction in directions]
        errors.append(np.linalg.norm(np.subtract(found, expected)) / np.linalg.norm(expected))
    assert max(errors) < CASES[name].within, errors
    return errors
