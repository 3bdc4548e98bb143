"""TV(u) = sum over edges of w_e |u_head - u_tail|.

D is the bare incidence matrix and the weights scale the balls, so the dual is the flow itself.
"""

from functools import cached_property

import numpy as np
from array_api_compat import device

from gputv._base.arrays import Array, namespace, on_device_of
from gputv._problem.graphs.edges import EdgeList
from gputv._problem.regularizers.base import Regularizer


class GraphRegularizer(Regularizer):
    """It serves one solve, and keeps its tables on that solve's device."""

    name = "graph"
    on_graph = True
    is_edgewise = True

    def __init__(self, edges: EdgeList) -> None:
        self.edges = edges
        self.strength = float(edges.weights.max())
        self._resident: dict[str, Array] = {}

    @property
    def dual_shape(self) -> tuple[int, ...]:
        return (1, 1, len(self.edges.ends))

    @property
    def norm_squared(self) -> float:
        return 2.0 * max(self.edges.max_degree, 1)

    @property
    def compact(self) -> bool:
        return self.edges.ends.dtype == np.int32

    def indices(self, name: str, like: Array, table: Array) -> Array:
        """A table of indices on the device of `like`, which is copied there once."""
        if name not in self._resident:
            dtype = getattr(namespace(like), table.dtype.name)
            self._resident[name] = on_device_of(like, table, dtype)
        return self._resident[name]

    def shares(self, like: Array) -> Array | None:
        """Each edge's weight over the largest, or None if all are equal."""
        if self.edges.weights.ndim == 0:
            return None
        key = f"shares {like.dtype}"
        if key not in self._resident:
            self._resident[key] = on_device_of(like, self.edges.weights / self.strength)
        return self._resident[key]

    def share(self, like: Array) -> Array | float:
        shares = self.shares(like)
        return 1.0 if shares is None else shares

    def links(self, items: int) -> tuple[Array, Array, Array]:
        return self.edges.ends[:, 0], self.edges.ends[:, 1], True

    def stiffness(self, like: Array) -> float:
        shares = on_device_of(like, np.ones(self.dual_shape)) * self.share(like)
        squares = float(namespace(like).sum(shares * shares))
        return float((2 * squares / (like.shape[2] * like.shape[1])) ** 0.5)

    def gradient(self, primal: Array) -> Array:
        xp, ends = namespace(primal), self.indices("ends", primal, self.edges.ends)
        difference = xp.take(primal, ends[:, 1], axis=2) - xp.take(primal, ends[:, 0], axis=2)
        return difference[:, None, None, ...]

    def adjoint(self, dual: Array) -> Array:
        """The standard has no scatter, so vertices of like degree gather their edges together."""
        xp, flows = namespace(dual), dual[:, 0, 0, ...]
        zero = xp.zeros((*flows.shape[:2], 1), dtype=dual.dtype, device=device(dual))
        signed = xp.concat([-flows, flows, zero], axis=2)
        tables, positions = self._gathers
        sums = []
        for number, table in enumerate(tables):
            taken = xp.take(signed, self.indices(f"gather {number}", dual, table.ravel()), axis=2)
            taken = xp.reshape(taken, (*flows.shape[:2], *table.shape))
            # The rounding of a long float32 sum would exceed what the certificate allows for.
            wide = xp.float64 if table.shape[1] > 16 else dual.dtype
            sums.append(xp.astype(xp.sum(taken, axis=3, dtype=wide), dual.dtype, copy=False))
        return xp.take(xp.concat(sums, axis=2), self.indices("positions", dual, positions), axis=2)

    @cached_property
    def _gathers(self) -> tuple[list[Array], Array]:
        """For each power of two, a padded row of signed edges for each vertex of up to that degree;
        and each vertex's position among all those rows."""
        (offsets, slots), degrees = self.edges.incidence, self.edges.degrees
        count = len(self.edges.ends)
        signed = np.append(slots // 2 + slots % 2 * count, np.array(2 * count, slots.dtype))
        classes = np.frexp(np.maximum(degrees, 1) - 1)[1]
        tables, positions, done = [], np.empty_like(degrees), 0
        for power in np.unique(classes):
            vertices = np.flatnonzero(classes == power)
            columns = np.arange(max(degrees[vertices].max(), 1))
            used = columns < degrees[vertices, None]
            tables.append(signed[np.where(used, offsets[vertices, None] + columns, -1)])
            positions[vertices] = done + np.arange(len(vertices))
            done += len(vertices)
        return tables, positions
