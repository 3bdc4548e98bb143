"""Split Bregman on a GPU: three launches of kernels/cuda/split_bregman.cu for each iteration."""

import math
from collections.abc import Iterator

import numpy as np

from gputv._backends.cuda.arguments import leading_arguments, type_pairs, types_of
from gputv._backends.cuda.blocks import block_for, blocks_for
from gputv._backends.cuda.cases import grid_cases
from gputv._backends.cuda.kernel import Kernel, Launch, Variant
from gputv._backends.reference.iteration import Iteration, Schedule
from gputv._backends.reference.split_bregman import ArraySplitBregman
from gputv._base.arrays import Array
from gputv._problem.problem import Problem, State

_STAGES = 3  # BREGMAN_STAGES of kernels/split_bregman.h


class CudaSplitBregman:
    def __init__(self, problem: Problem, split: State | None, launch: Launch) -> None:
        import cupy

        self.problem, self.launch, self.split = problem, launch, split or State(None, None)
        self.table = cupy.empty(Schedule().table(problem).shape, problem.data.dtype)
        self.arguments = leading_arguments(problem, problem.grid, self.table)
        self.scratch = [cupy.empty(problem.data.shape, problem.data.dtype) for _ in range(2)]

    def set_schedule(self, schedule: Schedule) -> None:
        self.table.set(schedule.table(self.problem).astype(self.table.dtype))

    def advance(self, state: State, first: int, count: int) -> None:
        sites = math.prod(self.problem.grid.sites)
        threads = block_for(sites)
        parts = blocks_for(sites, threads)
        arrays = state.primal, state.dual, self.split.primal, self.split.dual, *self.scratch
        for stage in range(_STAGES * count):
            arguments = *self.arguments, *arrays, np.int32(stage % _STAGES), np.int32(parts)
            self.launch((self.problem.items * parts,), (threads,), arguments)


def bind(problem: Problem, split: State | None) -> Iteration | None:
    if problem.grid.dims not in (2, 3) or problem.weight_map is not None:
        return None
    launch = SPLIT_BREGMAN.load(types_of(problem, problem.grid))
    return launch and CudaSplitBregman(problem, split, launch)


def _check(launch: Launch, variant: Variant) -> Iterator[tuple[Array, Array]]:
    for host in grid_cases(variant):
        problem, state, _ = host.uploaded()
        splits: list[State | None] = [None, None]
        if not problem.data_term.quadratic:
            splits = [State(0.9 * at.primal, 0.1 * at.primal) for at in (state, host.state)]
        kernel = CudaSplitBregman(problem, splits[0], launch)
        reference = ArraySplitBregman(host.problem, splits[1])
        for iteration, iterate in ((kernel, state), (reference, host.state)):
            iteration.set_schedule(Schedule(inverse_tau=0.8, max_inverse_tau=0.8, sigma=0.5))
            iteration.advance(iterate, 0, 2)
        yield from ((state.primal, host.state.primal), (state.dual, host.state.dual))


SPLIT_BREGMAN = Kernel("split_bregman.cu", "gputv::split_bregman", type_pairs(2, 3), _check)
