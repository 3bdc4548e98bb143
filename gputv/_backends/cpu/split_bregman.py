"""Split Bregman on the CPU, for two or three axes: kernels/cpu/bregman/."""

from gputv._backends.cpu.steps import CpuSteps
from gputv._backends.reference.iteration import Schedule
from gputv._base.extension import native
from gputv._problem.problem import State


class CpuSplitBregman:
    """`regularizer` is the code of a struct in kernels/regularizers.h."""

    def __init__(self, steps: CpuSteps, regularizer: int, split: State | None) -> None:
        self.problem = problem = steps.problem
        split = split or State(None, None)
        self.arguments = steps.model() | {
            "copy": split.primal,
            "multiplier": split.dual,
            "red": steps.backend.empty(problem.data.shape, problem.data),
            "extrapolated": steps.backend.empty(problem.data.shape, problem.data),
            "regularizer": regularizer,
            "periodic": problem.grid.periodic,
            "scale": (*problem.grid.scale, 1.0)[:3],
            "instructions": native().instruction_sets()[0],
        }

    def set_schedule(self, schedule: Schedule) -> None:
        self.arguments["table"] = schedule.table(self.problem).astype(self.problem.data.dtype)

    def advance(self, state: State, first: int, count: int) -> None:
        native().split_bregman(primal=state.primal, dual=state.dual, count=count, **self.arguments)
