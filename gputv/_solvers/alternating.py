"""Projected gradient on the forward and the backward dual of symmetric TV in turn.

Algorithm 4.15 of Matamba Messi, who states it without a proof: the certificate is the proof here.
"""

from gputv._problem.problem import Problem
from gputv._solvers.dual_steps import DualSolver


class Alternating(DualSolver):
    name = "alternating"

    @classmethod
    def unsupported_reason(cls, problem: Problem) -> str | None:
        return (
            super().unsupported_reason(problem)
            if problem.regularizer.name == "symmetric"
            else 'tv="symmetric"'
        )

    @property
    def alternate(self) -> bool:
        return True
