"""The CPU kernel for TGV: kernels/cpu/tgv/."""

import numpy as np

from gputv._backends.cpu.steps import CpuSteps
from gputv._backends.reference.tgv import Buffers, Program, Stages, TgvSteps
from gputv._base.extension import native
from gputv._problem.problem import State

_WORK_PER_CALL = 2**27  # elements times stages: a few tenths of a second, and then Ctrl-C is heard


class CpuTgvSteps(CpuSteps):
    def tgv_stages(self) -> Stages:
        self.fused = True
        return self

    def run(self, state: State, scratch: Buffers, settings: TgvSteps, program: Program) -> None:
        problem, where = self.problem, (self.backend.threads, native().instruction_sets()[0])
        arrays = problem.data, state.primal, state.dual, *scratch, settings.table(problem)
        scale, per_call = np.array(problem.tgv.scale), max(2, _WORK_PER_CALL // problem.data.size)
        for first in range(0, len(program), per_call):
            stages, momenta = zip(*program[first : first + per_call], strict=True)
            native().run_tgv(*arrays, scale, np.array(stages, np.intc), np.array(momenta), *where)
