"""Edge-colour sweeps, written against the Array API."""

from gputv._backends.reference.sweeps.base import ArraySweeps, Sweeps
from gputv._backends.reference.sweeps.graph import GraphSweeps
from gputv._backends.reference.sweeps.grid import GridSweeps
from gputv._problem.problem import Problem
from gputv._problem.regularizers.graph import GraphVariation

__all__ = ["ArraySweeps", "Sweeps", "array_sweeps"]


def array_sweeps(problem: Problem) -> ArraySweeps:
    """The twin of the step "sweeps"."""
    if isinstance(problem.variation, GraphVariation):
        return GraphSweeps(problem, problem.variation)
    return GridSweeps(problem)
