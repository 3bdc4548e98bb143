"""Sweeps over a grid, whose colours need no edge list: the even and the odd edges of each axis."""

from collections.abc import Iterator
from typing import NamedTuple

from gputv._backends.reference.sweeps.base import ArraySweeps, update_edges
from gputv._base.arrays import along, broadcast_items
from gputv._problem.problem import Problem, State
from gputv._problem.regularizers.grid import GridRegularizer


class Colour(NamedTuple):
    """The edges along `axis` that leave the positions first, first + 2, ..."""

    axis: int
    first: int
    edges: int  # in each line


def colours(regularizer: GridRegularizer) -> Iterator[Colour]:
    """In the order of a sweep. The edges that wrap around are a colour of their own."""
    for axis in reversed(range(regularizer.dims)):
        length = regularizer.sites[axis]
        wrapping = int(regularizer.periodic and length > 1)
        for first, count in ((0, length // 2), (1, (length - 1) // 2), (length - 1, wrapping)):
            if count:
                yield Colour(axis, first, count)


class GridSweeps(ArraySweeps):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.grid = problem.grid
        self.radius = broadcast_items(problem.data, problem.weight)

    def sweep_once(self, state: State, relaxation: float) -> None:
        primal, mobility = state.primal, self.mobility
        for axis, first, count in colours(self.grid):
            tails, heads = (
                along(primal.ndim, axis + 2, slice(start, start + 2 * count - 1, 2))
                for start in (first, (first + 1) % self.grid.sites[axis])
            )
            edges = (slice(None), axis, 0, *tails[1:])
            primal[tails], primal[heads], state.dual[edges] = update_edges(
                (primal[tails], primal[heads]),
                state.dual[edges],
                None if mobility is None else (mobility[tails], mobility[heads]),
                self.radius,
                self.grid.scale[axis],
                relaxation,
            )
