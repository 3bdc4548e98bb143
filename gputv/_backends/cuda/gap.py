"""The gap's sums on a GPU: kernels/cuda/measure.cu."""

import math
from collections.abc import Iterator

import numpy as np

from gputv._backends.cuda.arguments import MOST_AXES, leading_arguments, type_pairs, types_of
from gputv._backends.cuda.blocks import block_for, blocks_for
from gputv._backends.cuda.cases import grid_cases
from gputv._backends.cuda.kernel import Kernel, Launch, Variant
from gputv._backends.cuda.totals import TOTALS, Reduction
from gputv._backends.reference.iteration import Schedule
from gputv._base.arrays import Array
from gputv._problem import certificate
from gputv._problem.certificate import Region, Sums
from gputv._problem.problem import Problem, State
from gputv._problem.regularizers.grid import GridRegularizer

_SITES_PER_THREAD = 8  # fewer would not repay the block's reduction
_MAX_PARTS = 2048  # blocks for one item
_REGION = np.dtype([("low", "i8", MOST_AXES), ("high", "i8", MOST_AXES)])


class GridGap:
    """The launch's shape follows from the grid's alone, so a sum's order is the same everywhere."""

    def __init__(
        self, problem: Problem, grid: GridRegularizer, launch: Launch, add: Launch
    ) -> None:
        import cupy

        threads = math.ceil(math.prod(grid.sites) / _SITES_PER_THREAD)
        self.sites, self.block = grid.sites, block_for(threads)
        parts = min(blocks_for(threads, self.block), _MAX_PARTS)
        self.launch, self.reduction = launch, Reduction(problem.items, parts, add)
        table = cupy.asarray(Schedule().table(problem).astype(problem.data.dtype))
        self.arguments = *leading_arguments(problem, grid, table), problem.weight_map

    def __call__(self, state: State, region: Region | None = None) -> Sums:
        """With a `region`, a slice for each axis of the grid, only the terms of its sites count."""
        import cupy

        ends = np.zeros((), _REGION)
        for axis, length in enumerate(self.sites):
            part = region[axis] if region else slice(None)
            ends["low"][axis], ends["high"][axis], _ = part.indices(length)
        partial = self.reduction.partial
        items, parts, _ = partial.shape
        now = cupy.ascontiguousarray(state.primal), cupy.ascontiguousarray(state.dual)
        arguments = (*self.arguments, *now, ends, np.int32(parts), partial)
        self.launch((items * parts,), (self.block,), arguments)
        return Sums(*self.reduction.finish().T)


def bind(problem: Problem) -> GridGap | None:
    if problem.grid.dims > MOST_AXES or (add := TOTALS.load(())) is None:
        return None
    launch = MEASURE.load(types_of(problem, problem.grid))
    return None if launch is None else GridGap(problem, problem.grid, launch, add)


def _check(launch: Launch, variant: Variant) -> Iterator[tuple[Array, Array]]:
    add = TOTALS.require(())
    for host in grid_cases(variant, mapped=True):
        problem, state, _ = host.uploaded()
        grid = problem.grid
        region = tuple(slice(1, length - 2) for length in grid.sites) if problem.plain else None
        sums = GridGap(problem, grid, launch, add)(state, region)
        yield from zip(sums, certificate.gap_sums(host.problem, host.state, region), strict=True)


MEASURE = Kernel(
    "measure.cu", "gputv::measure_sites", type_pairs(1, 2, 3, 4), _check, sums_in_float64=True
)
