"""Grids beyond 65535 blocks and beyond 2^31 elements, of which only the far end is run."""

import math
from dataclasses import replace

import numpy as np
import pytest

from gputv._backends.cuda import CudaBackend, gap, tuning
from gputv._backends.cuda.arguments import stencil
from gputv._backends.cuda.cases import grid_cases
from gputv._backends.reference.iteration import ArrayIteration
from gputv._problem import certificate
from gputv._problem.problem import State

pytestmark = pytest.mark.emulated


def embedded(sites):
    """A small trial on the host, and a huge one on the device whose far corner it fills."""
    import cupy

    _, small = grid_cases(("float", stencil("isotropic", len(sites))), general=False)
    problem, channel = small.problem, (..., slice(1), *[slice(None)] * len(sites))
    grid = replace(problem.regularizer, periodic=False)
    problem = replace(problem, data=problem.data[channel], regularizer=grid, huber=np.zeros(1))
    state = State(small.state.primal[channel], grid.restrict(small.state.dual[channel]))
    corner = (..., *(slice(-length, None) for length in grid.sites))

    def embed(array):
        huge = cupy.empty((*array.shape[: -len(sites)], *sites), np.float32)
        huge[corner] = cupy.asarray(array)
        return huge

    huge = replace(problem, data=embed(problem.data), regularizer=replace(grid, sites=sites))
    on_device = huge, State(embed(state.primal), embed(state.dual))
    return small._replace(problem=problem, state=state), on_device


@pytest.mark.parametrize(
    "sites", [(2**31 + 200,), (47_003, 47_003), (11, 14_021, 14_021), (131, 131, 361, 361)], ids=str
)
def test_the_last_sites_are_iterated(machine, monkeypatch, sites):
    monkeypatch.setattr(tuning, "TIMED_ELEMENTS", math.inf)
    assert math.prod(sites) > 2**31
    small, (problem, state) = embedded(sites)
    iteration, reference = CudaBackend(0).bind(problem).iteration(), ArrayIteration(small.problem)
    machine.blocks, machine.check_races = slice(-2, None), False
    for runner, iterate in ((iteration, state), (reference, small.state)):
        runner.set_schedule(small.schedule)
        runner.advance(iterate, 0, 1)
    assert machine.counts.launches[-1].grid[0] > 65535
    end = (..., *[slice(-2, None)] * len(sites))
    np.testing.assert_allclose(state.primal[end].get(), small.state.primal[end], atol=1e-6)
    np.testing.assert_allclose(state.dual[end].get(), small.state.dual[end], atol=1e-6)


def test_the_last_sites_are_measured(machine):
    small, (problem, state) = embedded((2**31 + 256,))
    measure = gap.bind(problem)
    machine.blocks, machine.check_races = slice(1), False  # Block 0 wraps round to the last 256.
    measure.reduction.partial[...] = 0.0
    expected = certificate.terms(small.problem, small.state)
    for actual, terms in zip(measure(state), expected, strict=True):
        assert actual[0] == pytest.approx(terms[..., -256:].sum(), rel=1e-5)
