"""Projected gradient on the dual:  p <- projection of p + step * D u.

(3.15) of Chambolle, Levine and Lucier; for symmetric TV, Algorithm 4.12 of Matamba Messi.
"""

from gputv._solvers.dual_steps import DualSolver


class ProjectedGradient(DualSolver):
    name = "projected-gradient"
