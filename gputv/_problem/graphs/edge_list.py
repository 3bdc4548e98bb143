"""A graph's edges, stored by colour, and the tables that are derived from them on demand."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Indices: TypeAlias = NDArray[np.signedinteger[Any]]


class Incidence(NamedTuple):
    """The edges at vertex v are ``slots[offsets[v] : offsets[v + 1]]``, by colour.

    A slot is an index into ``ends.ravel()``: twice the edge, plus 1 where v is its head.
    """

    offsets: Indices
    slots: Indices


@dataclass(frozen=True, eq=False)
class EdgeList:
    """All on the host. Indices are int32 unless there are too many vertices or edges."""

    ends: Indices  # (edges, 2): tail < head
    weights: NDArray[np.float64]  # above 0; without axes where all are equal
    starts: NDArray[np.int64]  # colour k is the edges from starts[k] up to starts[k + 1]
    n_vertices: int

    @classmethod
    def by_colour(
        cls,
        tails: Indices,
        heads: Indices,
        weights: NDArray[np.float64],
        colours: Indices,
        n_vertices: int,
    ) -> Self:
        """Sort the edges by colour. Within one they keep their order, which the caches like."""
        starts = np.cumulative_sum(np.bincount(colours), dtype=np.int64, include_initial=True)
        # NumPy sorts integers of up to 16 bits in linear time.
        order = np.argsort(colours.astype(np.min_scalar_type(len(starts))), kind="stable")
        ends = np.empty((len(order), 2), tails.dtype)
        ends[:, 0], ends[:, 1] = tails[order], heads[order]
        first = weights[0] if len(weights) else 1.0
        weights = np.array(first) if np.all(weights == first) else weights[order]
        return cls(ends, weights, starts, n_vertices)

    @property
    def n_colours(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def degrees(self) -> Indices:
        """The number of edges at each vertex."""
        tails, heads = (np.bincount(end, minlength=self.n_vertices) for end in self.ends.T)
        return (tails + heads).astype(self.ends.dtype)

    @cached_property
    def max_degree(self) -> int:
        return int(self.degrees.max(initial=0))

    @cached_property
    def incidence(self) -> Incidence:
        dtype = self.ends.dtype
        offsets = np.cumulative_sum(self.degrees, dtype=dtype, include_initial=True)
        return Incidence(offsets, np.argsort(self.ends.ravel(), kind="stable").astype(dtype))
