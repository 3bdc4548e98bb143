"""The cost of TGV in plain solves of the same input, both certified to 1e-3."""

import functools

import pytest

import gputv
from benchmarks.cases import noisy, take_turns


@pytest.mark.parametrize("threads", [1, None])
@pytest.mark.parametrize("name", ["camera", "astronaut", "volume-96"])
def test_cost_in_plain_solves(benchmark, name, threads):
    benchmark.group = f"TGV on {name}, weight 0.1, {'1 thread' if threads else 'all threads'}"
    solve = functools.partial(
        gputv.solve, noisy(name), 0.1, tol=1e-3, threads=threads, device="cpu"
    )
    calls = {tv: functools.partial(solve, tv=tv) for tv in ("isotropic", "tgv")}
    results = [call() for call in calls.values()]
    assert all(result.converged for result in results)
    take_turns(benchmark, calls, rounds=3)
    benchmark.extra_info["iterations"] = " and ".join(str(each.iterations) for each in results)
