"""The step "direct" on the CPU: kernels/cpu/direct.cpp."""

from gputv._arrays import Host
from gputv._backends.cpu import CpuBackend, native
from gputv._models.problem import Problem, State
from gputv._models.taut_string import Solve

# A long signal is cut about every CHUNK samples, at a step that is sought in a WINDOW. The cuts do
# not depend on the threads, so neither does the rounding.
CHUNK, WINDOW = 32768, 1024


def bind(backend: CpuBackend, problem: Problem) -> Solve:
    def solve(weights: Host, state: State) -> None:
        given = problem.data, problem.fidelity, weights.astype(problem.data.dtype)
        native().solve_signals(*given, state.primal, state.dual, CHUNK, WINDOW, backend.threads)

    return solve
