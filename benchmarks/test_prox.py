"""The fixed cost of a warm `TotalVariation.prox` at 64x64, in kernel iterations."""

import itertools
import tracemalloc

import numpy as np
import pytest

import gputv
from benchmarks.cases import noisy, take_turns


@pytest.mark.benchmark(group="a warm prox at 64x64")
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_fixed_cost(benchmark, dtype):
    image = noisy("camera")[200:264, 200:264].astype(dtype).ravel()
    nearby = image + np.random.default_rng(0).normal(0, 0.01, image.size).astype(dtype)

    def warm(**options):
        g, turns = gputv.TotalVariation(0.1, (64, 64), **options), itertools.cycle([image, nearby])
        return g, lambda: g.prox(next(turns), 1.0)

    g, certified = warm()
    calls = {n: warm(tol=0, max_iter=n)[1] for n in (1, 401)} | {"default": certified}
    take_turns(benchmark, {str(name): call for name, call in calls.items()}, rounds=500)
    best = benchmark.extra_info.pop("in turns")
    iteration = (best["401"] - best["1"]) / 400
    tracemalloc.start()
    certified()
    allocated = tracemalloc.get_traced_memory()[1] / image.nbytes
    tracemalloc.stop()
    benchmark.extra_info.update(
        {
            "label": dtype,
            "fixed cost, max_iter given": best["1"] / iteration - 1,
            "fixed cost, certified": best["default"] / iteration - g._plan.run.iterations,
            "allocated, in answers": allocated,
        }
    )
