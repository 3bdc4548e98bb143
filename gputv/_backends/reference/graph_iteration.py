"""The shared iteration on a graph, with a step for each vertex and for each edge.

One step for all would have to suit the vertex of highest degree. Following Pock and Chambolle
(2011), a vertex's 1 / tau is in proportion to the sigmas of its edges instead, which makes the
iteration that of an operator of squared norm at most `Preconditioner.norm_squared`.
Kernel: kernels/graph_steps.h.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gputv._backends.reference.iteration import Schedule, primal_step, steps_at
from gputv._base.arrays import Array, Host, at_least_tiny, on_device_of, to_host
from gputv._problem.problem import Problem, State

_LEAST_FACTOR = 1e-6  # keeps every step finite and above 0 in float32


class Preconditioner(NamedTuple):
    vertex_factors: Array  # times the common 1 / tau, for each vertex; about 1 on average
    edge_factors: Array | None  # times the common sigma, for each edge; None is 1
    norm_squared: float

    def table(self, schedule: Schedule, problem: Problem) -> Host:
        """The row of a schedule that was made for the norm of the unscaled operator."""
        longer = problem.regularizer.norm_squared / self.norm_squared
        step, sigma_tau = longer * schedule.sigma, longer * schedule.sigma_tau
        return replace(schedule, sigma=step, sigma_tau=sigma_tau).table(problem)


def preconditioner_of(problem: Problem) -> Preconditioner:
    graph = problem.graph
    edges, shares, edge_factors = graph.edges, graph.shares(problem.data), None
    load = edges.degrees.astype(np.float64)
    # Without a quadratic data term only its edges move a vertex, and a light one would crawl.
    if shares is not None and problem.convexity[0] == 0:
        relative = edges.weights / np.median(edges.weights)
        edge_factors = on_device_of(problem.data, relative.clip(_LEAST_FACTOR, 1))
        sigmas = to_host(edge_factors)
        load = np.sum([np.bincount(end, sigmas, len(load)) for end in edges.ends.T], axis=0)
    mean = float(load.sum() / np.count_nonzero(load)) if load.any() else 1.0
    vertex_factors = on_device_of(problem.data, np.where(load > 0, load / mean, _LEAST_FACTOR))
    return Preconditioner(vertex_factors, edge_factors, 2 * mean)


class GraphIteration:
    def __init__(self, problem: Problem, preconditioner: Preconditioner) -> None:
        self.problem, self.preconditioner = problem, preconditioner

    def set_schedule(self, schedule: Schedule) -> None:
        self.row = self.preconditioner.table(schedule, self.problem)[0].tolist()

    def advance(self, state: State, first: int, count: int) -> None:
        problem, xp = self.problem, self.problem.xp
        vertex_factors, edge_factors, _ = self.preconditioner
        graph, radius = problem.regularizer, problem.radius
        huber = float(problem.huber[0])
        for number in range(first, first + count):
            inverse_tau, extrapolation, step = steps_at(self.row, number)
            before, minus_div = state.primal, graph.adjoint(state.dual)
            state.primal = primal_step(problem, before, minus_div, inverse_tau * vertex_factors)
            extrapolated = state.primal + extrapolation * (state.primal - before)
            steps = step * (1.0 if edge_factors is None else edge_factors)
            dual = state.dual + steps * graph.gradient(extrapolated)
            least = at_least_tiny(radius + steps * huber)
            state.dual = dual * (radius / xp.maximum(xp.sqrt(graph.squares(dual)), least))
