"""The step "direct" on the CPU: kernels/cpu/direct.cpp."""

from gputv._backends.cpu import CpuBackend
from gputv._backends.reference.taut_string import Solve
from gputv._base.arrays import Host
from gputv._base.extension import native
from gputv._problem.problem import Problem, State

# A long signal is cut about every CHUNK samples, at a step that is sought in a WINDOW. The cuts do
# not depend on the threads, so neither does the rounding.
CHUNK, WINDOW = 32768, 1024


def bind(backend: CpuBackend, problem: Problem) -> Solve:
    def solve(weights: Host, state: State) -> None:
        given = problem.data, problem.fidelity, weights.astype(problem.data.dtype)
        native().solve_signals(*given, state.primal, state.dual, CHUNK, WINDOW, backend.threads)

    return solve
