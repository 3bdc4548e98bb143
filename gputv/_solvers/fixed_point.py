"""Chambolle's fixed point:  p <- (p + step * D u) / (1 + step * |D u| / weight).

(2.10) of Chambolle, Levine and Lucier. For symmetric TV the forward and the backward dual take
turns, with a new u in between: Algorithm 4.17 of Matamba Messi.
"""

from gputv._solvers.dual_steps import DualSolver


class FixedPoint(DualSolver):
    name = "fixed-point"
    fixed_point = True

    @property
    def alternate(self) -> bool:
        return self.problem.regularizer.name == "symmetric"
