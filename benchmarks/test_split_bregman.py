"""The fused split Bregman method against the default, to the same certified error."""

from functools import partial

import pytest

import gputv
from benchmarks.cases import noisy, take_turns


@pytest.mark.parametrize(
    ("name", "weight"), [("camera", 0.1), ("camera", 0.4), ("volume-96", 0.1)], ids=str
)
def test_split_bregman(benchmark, name, weight):
    benchmark.group = f"split Bregman: {name}, weight {weight}, error 0.001"
    solve = partial(gputv.solve, noisy(name), weight, tol=1e-3, device="cpu")
    calls = {"default": solve, "split Bregman": partial(solve, method="split-bregman")}
    take_turns(benchmark, calls, rounds=7)
    result = calls["split Bregman"]()
    benchmark.extra_info["iterations of split Bregman"] = result.iterations
    if name == "camera":
        benchmark.extra_info["target"] = "at most 8 default solves"
    assert (result.converged, result.fused) == (True, True)
