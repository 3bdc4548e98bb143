"""The stages of TGV on a GPU: kernels/cuda/tgv.cu."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gputv._backends.base import Backend
from gputv._backends.cuda.arguments import NUMPY_TYPES, real_of
from gputv._backends.cuda.blocks import block_for, blocks_for
from gputv._backends.cuda.cases import grid_cases
from gputv._backends.cuda.kernel import Kernel, Launch, Variant
from gputv._backends.reference.tgv import ArrayStages, Buffers, Program, Stage, TgvSteps
from gputv._base.arrays import Array
from gputv._problem.problem import Problem, State
from gputv._problem.regularizers.tgv import MOST_AXES, Tgv


class CudaStages:
    def __init__(self, problem: Problem, launch: Launch) -> None:
        self.problem, self.launch, tgv = problem, launch, problem.tgv
        fields = [("length", "i8", MOST_AXES), ("sites", "i8"), ("channels", "i8")]
        fields.append(("scale", problem.data.dtype, MOST_AXES))
        length, scale = ((*values, 1, 1)[:MOST_AXES] for values in (tgv.sites, tgv.scale))
        values = length, math.prod(tgv.sites), problem.data.shape[1], scale
        self.shape = np.array(values, np.dtype(fields, align=True))
        self.uploaded = b""

    def run(self, state: State, scratch: Buffers, settings: TgvSteps, program: Program) -> None:
        import cupy

        problem, table = self.problem, settings.table(self.problem)
        if table.tobytes() != self.uploaded:
            self.table, self.uploaded = cupy.asarray(table), table.tobytes()
        threads = problem.items * math.prod(problem.tgv.sites)
        shape = (blocks_for(threads),), (block_for(threads),)
        arrays = self.table, problem.data, state.primal, state.dual, *scratch
        for stage, momentum in program:
            turn = np.int32(stage), table.dtype.type(momentum)
            self.launch(*shape, (self.shape, np.int64(problem.items), *arrays, *turn))


def bind(problem: Problem) -> CudaStages | None:
    launch = STAGE.load((real_of(problem), str(problem.tgv.dims)))
    return None if launch is None else CudaStages(problem, launch)


def _check(launch: Launch, variant: Variant) -> Iterator[tuple[Array, Array]]:
    """Every stage, on a batch and on coupled channels."""
    import cupy

    program = [(stage, 0.4) for stage in Stage]
    for case in grid_cases((variant[0], f"gputv::Isotropic<{variant[1]}>"), general=False):
        tgv = Tgv(case.problem.grid.sites, case.problem.grid.scale, ratio=1.5)
        host = replace(case.problem, regularizer=tgv)
        noise = np.random.default_rng(0).normal(0, 0.05, host.dual_shape)
        state = State(case.state.primal, tgv.restrict(noise.astype(host.data.dtype)))
        scratch = Buffers.of(host, Backend().zeros)
        scratch.work[:, 1 : 1 + tgv.multipliers] = state.dual[:, 0, : tgv.multipliers]
        settings = TgvSteps(host.weight, 1.5 * host.weight, 0.3, 0.2, 0.1, 0.15, 1.7, 0.1, 0.9)
        arrays = state.primal, state.dual, *scratch
        primal, dual, *spare = there = [cupy.asarray(array) for array in arrays]
        stages = CudaStages(replace(host, data=cupy.asarray(host.data)), launch)
        stages.run(State(primal, dual), Buffers(*spare), settings, program)
        ArrayStages(host).run(state, scratch, settings, program)
        yield from zip(there, arrays, strict=True)


_VARIANTS = tuple((real, str(dims)) for real in NUMPY_TYPES for dims in (2, 3, 1))
STAGE = Kernel("tgv.cu", "gputv::tgv_stage", _VARIANTS, _check)
