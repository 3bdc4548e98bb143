"""Sweeps over an edge list.

The Array API cannot write to scattered places. So each end of each edge has a cell of its own in a
log, after one cell for each vertex. A colour writes its cells as two slices, and reads the cells
in which its vertices were last written, which are known in advance.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np

from gputv._backends.reference.sweeps.base import ArraySweeps, update_edges
from gputv._base.arrays import Array, on_device_of
from gputv._problem.problem import Problem, State


class GraphSweeps(ArraySweeps):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.graph = problem.graph

    @cached_property
    def _sources(self) -> tuple[Array, Array]:
        """The cell to read for each end, as (2, edges); and each vertex's last cell."""
        edges, xp = self.graph.edges, self.problem.xp
        (offsets, slots), used = edges.incidence, np.flatnonzero(edges.degrees)
        cells = edges.n_vertices + slots % 2 * np.int64(len(edges.ends)) + slots // 2
        before = np.roll(cells, 1)
        before[offsets[used]] = used
        sources, last = np.empty_like(cells), np.arange(edges.n_vertices)
        sources[cells - edges.n_vertices] = before
        last[used] = cells[offsets[used + 1] - 1]
        like = self.problem.data
        return on_device_of(like, sources.reshape(2, -1), xp.int64), on_device_of(
            like, last, xp.int64
        )

    def sweep_once(self, state: State, relaxation: float) -> None:
        xp, edges, (sources, last) = self.problem.xp, self.graph.edges, self._sources
        ends = self.graph.indices("ends", state.primal, edges.ends)
        flows = state.dual[:, 0, 0, ...]
        radius = xp.broadcast_to(self.problem.radius[:, 0, 0, ...], (1, 1, flows.shape[2]))
        log = xp.concat([state.primal, flows, flows], axis=2)
        tails, heads = edges.n_vertices, edges.n_vertices + len(edges.ends)

        def take(values: Array, at: Array) -> tuple[Array, Array]:
            return xp.take(values, at[0, :], axis=2), xp.take(values, at[1, :], axis=2)

        for start, stop in pairwise(edges.starts.tolist()):
            (
                log[..., tails + start : tails + stop],
                log[..., heads + start : heads + stop],
                state.dual[:, 0, 0, :, start:stop],
            ) = update_edges(
                take(log, sources[:, start:stop]),
                flows[..., start:stop],
                None if self.mobility is None else take(self.mobility, ends[start:stop, :].T),
                radius[..., start:stop],
                1.0,
                relaxation,
            )
        state.primal[...] = xp.take(log, last, axis=2)
