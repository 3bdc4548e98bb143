"""The calls of a kernel follow the clock, and the answer does not."""

import itertools

import numpy as np
import pytest

import gputv
from gputv._solvers import pacing
from gputv._solvers.base import StencilSolver

IMAGE = np.random.default_rng(0).random((130, 140), np.float32)
RUN = {"tol": 0, "max_iter": 41}


def set_clock(monkeypatch, size, seconds):
    """Start with calls of two iterations. Every call takes these seconds."""
    monkeypatch.setattr(pacing, "_WORK_PER_CALL", 2 * size)
    monkeypatch.setattr(pacing, "perf_counter", itertools.count(0, seconds).__next__)


@pytest.mark.parametrize(("seconds", "expected"), [(1 / 16, [2, 8, 31]), (1, [2] + [1] * 39)])
def test_calls_aim_at_a_quarter_of_a_second(monkeypatch, seconds, expected):
    calls = []
    set_clock(monkeypatch, IMAGE.size, seconds)
    monkeypatch.setattr(StencilSolver, "advance", lambda self, state, count: calls.append(count))
    gputv.solve(IMAGE, 0.1, **RUN)
    assert calls == expected


@pytest.mark.parametrize(
    "solve",
    [
        lambda: gputv.solve(IMAGE, 0.1, **RUN),
        lambda: gputv.solve(IMAGE, 0.1, tv="symmetric", method="alternating", **RUN),
        lambda: gputv.solve(IMAGE, 0.1, tv="anisotropic", method="edge-colour", **RUN),
        lambda: gputv.solve_graph(IMAGE.ravel(), gputv.Graph.grid(IMAGE.shape), 0.1, **RUN),
        lambda: gputv.solve_graph(
            IMAGE.ravel(), gputv.Graph.grid(IMAGE.shape), 0.1, method="primal-dual", **RUN
        ),
    ],
    ids=["primal-dual", "alternating", "edge-colour", "graph", "graph primal-dual"],
)
def test_the_clock_changes_no_bit(monkeypatch, solve):
    answers = []
    for seconds in (1 / 16, 1):
        set_clock(monkeypatch, IMAGE.size, seconds)
        answers.append(solve().x)
    assert np.array_equal(*answers)
