"""Edge-colour sweeps, written against the Array API."""

from gputv._models.problem import Problem
from gputv._models.sweeps.base import ArraySweeps, Sweeps
from gputv._models.sweeps.graph import GraphSweeps
from gputv._models.sweeps.grid import GridSweeps
from gputv._models.variations.graph import GraphVariation

__all__ = ["ArraySweeps", "Sweeps", "array_sweeps"]


def array_sweeps(problem: Problem) -> ArraySweeps:
    """The twin of the step "sweeps"."""
    if isinstance(problem.variation, GraphVariation):
        return GraphSweeps(problem, problem.variation)
    return GridSweeps(problem)
