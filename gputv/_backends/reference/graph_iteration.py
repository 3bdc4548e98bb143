"""The shared iteration on a graph, with a step for each vertex and for each edge.

One step for all would have to suit the vertex of highest degree. Following Pock and Chambolle
(2011), a vertex's inertia is in proportion to the paces of its edges instead, which makes the
iteration that of an operator of squared norm at most `Scaling.norm_squared`.
Twin: kernels/graph_steps.h.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gputv._backends.reference.iteration import Schedule, primal_step, steps_at
from gputv._base.arrays import Array, Host, beside, nonzero, to_host
from gputv._problem.problem import Problem, State
from gputv._problem.regularizers.graph import GraphVariation


class Scaling(NamedTuple):
    load: Array  # times the common inertia, for each vertex; about 1 on average
    paces: Array | None  # times the common dual step, for each edge; None is 1
    norm_squared: float

    def table(self, schedule: Schedule, problem: Problem) -> Host:
        """The row of a schedule that was made for the norm of the unscaled operator."""
        longer = problem.variation.norm_squared / self.norm_squared
        step, per_inertia = longer * schedule.step, longer * schedule.step_per_inertia
        return replace(schedule, step=step, step_per_inertia=per_inertia).table(problem)


def scaling_of(problem: Problem) -> Scaling:
    graph = problem.variation
    assert isinstance(graph, GraphVariation)
    edges, shares, paces = graph.edges, graph.shares(problem.data), None
    load = edges.degrees.astype(np.float64)
    # Without a quadratic data term only its edges move a vertex, and a light one would crawl.
    if shares is not None and problem.convexity[0] == 0:
        relative = edges.weights / np.median(edges.weights)
        paces = beside(problem.data, relative.clip(1e-6, 1))
        load = np.sum([np.bincount(end, to_host(paces), len(load)) for end in edges.ends.T], axis=0)
    mean = float(load.sum() / np.count_nonzero(load)) if load.any() else 1.0
    return Scaling(beside(problem.data, np.where(load > 0, load / mean, 1e-6)), paces, 2 * mean)


class GraphIteration:
    """The twin of the step "graph_iteration"."""

    def __init__(self, problem: Problem, scaling: Scaling) -> None:
        self.problem, self.scaling = problem, scaling

    def plan(self, schedule: Schedule) -> None:
        self.row = self.scaling.table(schedule, self.problem)[0].tolist()

    def advance(self, state: State, first: int, count: int) -> None:
        problem, xp, (load, paces, _) = self.problem, self.problem.xp, self.scaling
        graph, radius = problem.variation, problem.radius
        huber = float(problem.huber[0])
        for number in range(first, first + count):
            inertia, extrapolation, step = steps_at(self.row, number)
            before = state.primal
            state.primal = primal_step(problem, before, graph.adjoint(state.dual), inertia * load)
            ahead = state.primal + extrapolation * (state.primal - before)
            steps = step * (1.0 if paces is None else paces)
            dual = state.dual + steps * graph.gradient(ahead)
            least = nonzero(radius + steps * huber)
            state.dual = dual * (radius / xp.maximum(xp.sqrt(graph.squares(dual)), least))
