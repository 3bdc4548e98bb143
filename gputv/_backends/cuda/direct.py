"""The exact solver for signals on a GPU: kernels/cuda/direct.cu."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gputv._backends.cuda.arguments import REALS, real_of
from gputv._backends.cuda.blocks import blocks_for
from gputv._backends.cuda.cases import grid_cases
from gputv._backends.cuda.kernel import Kernel, Launch, Variant
from gputv._backends.reference.taut_string import solve_batch
from gputv._base.arrays import Array, Host, on_device_of
from gputv._problem.problem import Problem, State

_THREADS = 64  # small blocks spread a modest batch over the multiprocessors
_CHUNK = 1024  # samples for a thread; a cut is sought in the first quarter of them
_WAVE_SAMPLES = 2**23  # solved at once, unless a signal is longer; each has 48 bytes of scratch


def solve(
    launch: Launch, problem: Problem, weights: Host, state: State, chunk: int = _CHUNK
) -> None:
    """Write the exact answer into `state`, in waves of as many signals as the scratch holds."""
    import cupy

    items, _, length = problem.data.shape
    chunks = max(1, length // chunk)
    wave = min(items, max(1, _WAVE_SAMPLES // length))
    knots = cupy.empty((wave, chunks, 2), np.float64)
    scratch = cupy.empty((wave, length, 6), np.float64)
    batch = (
        problem.data,
        problem.fidelity,
        problem.weight_map,
        on_device_of(problem.data, weights),
        state.primal,
        state.dual,
    )
    grid = (blocks_for(wave * chunks, _THREADS),)
    for first in range(0, items, wave):
        arrays = [None if array is None else array[first : first + wave] for array in batch]
        sizes = [np.int64(n) for n in (min(wave, items - first), length, chunk, chunk // 4, chunks)]
        for solving in (False, True):
            launch(grid, (_THREADS,), (*arrays, knots, scratch, *sizes, np.int32(solving)))


def bind(problem: Problem) -> Callable[[Host, State], None] | None:
    launch = DIRECT.load((real_of(problem),))
    return None if launch is None else partial(solve, launch, problem)


def _check(launch: Launch, variant: Variant) -> Iterator[tuple[Array, Array]]:
    """Noise, which is scanned and cut, and a parabola, which needs the hulls."""
    case = next(grid_cases((*variant, "gputv::Isotropic<1>")))
    data = case.problem.data
    data[1] = np.linspace(0, 0.2, data.shape[2]) ** 2
    for fidelity in (None, np.ascontiguousarray(data[[0, 0], :, ::-1])):
        host = case._replace(problem=replace(case.problem, fidelity=fidelity, weight_map=fidelity))
        problem, state, _ = host.uploaded()
        solve(launch, problem, problem.weight, state, chunk=64)
        solve_batch(host.problem, problem.weight, host.state)
        yield from ((state.primal, host.state.primal), (state.dual, host.state.dual))


DIRECT = Kernel("direct.cu", "gputv::direct", REALS, _check, sums_in_float64=True)
