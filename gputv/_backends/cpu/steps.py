"""What the CPU kernels for grids and for graphs have in common."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from gputv._backends.base import Steps, data_term_code
from gputv._backends.reference.iteration import Schedule
from gputv._base.arrays import Array
from gputv._problem.problem import State

if TYPE_CHECKING:
    from gputv._backends.cpu import CpuBackend


class CpuSteps(Steps):
    backend: "CpuBackend"

    def model(self) -> dict[str, Any]:
        """The arguments that describe the data term to the extension."""
        problem = self.problem
        return {
            "data": problem.data,
            "fidelity": problem.fidelity,
            "box": None if problem.plain else problem.box.astype(problem.data.dtype, order="C"),
            "data_term": data_term_code(problem),
            "threads": self.backend.threads,
        }

    @cached_property
    def weight_table(self) -> Array:
        """The table of a schedule without steps, from which the gap reads the weights."""
        return Schedule().table(self.problem).astype(self.problem.data.dtype)


class CpuSweeps:
    """A kernel overwrites the dual of the sweep before with the next, so the two trade places."""

    def __init__(self, steps: CpuSteps, kernel: Callable[..., None], in_place: bool) -> None:
        self.load, self.kernel, self.in_place = steps.backend.load, kernel, in_place
        self.previous: Array | None = None
        steps.fused = True

    def sweep(self, state: State, relaxation: float, count: int) -> None:
        if self.in_place:
            self.kernel(state.primal, state.dual, None, relaxation, [0.0] * count)
        else:
            self.accelerate(state, [0.0] * count, relaxation)

    def accelerate(self, state: State, momenta: Sequence[float], relaxation: float = 1.0) -> None:
        if self.previous is None:
            self.previous = self.load(state.dual)
        self.kernel(state.primal, state.dual, self.previous, relaxation, momenta)
        if len(momenta) % 2:
            state.dual, self.previous = self.previous, state.dual
