"""Checked edge lists, in which every pair of vertices appears once."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gputv._base import checks
from gputv._base.memory import host_memory
from gputv._problem.graphs.edge_list import Indices


def index_dtype(largest: int) -> type[np.signedinteger[Any]]:
    """Return the narrowest index type that the kernels take and that holds `largest`."""
    return np.int32 if largest < 2**31 else np.int64


def host_array(name: str, value: Any) -> NDArray[Any]:
    """A list, set or iterator, or an array from any device, as NumPy's."""
    if isinstance(value, Iterator | set | frozenset):
        value = list(value)
    return checks.regular(name, value)


def check_vertices(name: str, table: NDArray[Any], n_vertices: int | None) -> int:
    """Check that `table` holds vertex indices, and return the number of vertices."""
    if table.size and table.dtype.kind not in "iu":
        raise TypeError(
            f"{name} must hold integer vertex indices, not {table.dtype}; "
            "convert it with .astype(int) if its values are whole numbers"
        )
    lowest, highest = (int(table.min()), int(table.max())) if table.size else (0, -1)
    count = highest + 1 if n_vertices is None else checks.integer("n_vertices", n_vertices, 0)
    if lowest < 0 or highest >= count:
        row = int(np.argmax(((table < 0) | (table >= count)).any(axis=1)))
        allowed = "0 or more" if n_vertices is None else f"at least 0 and below {n_vertices=}"
        raise ValueError(
            f"{name}[{row}] is {table[row].tolist()}, but a vertex index must be {allowed}"
        )
    if 16 * count > host_memory():
        raise MemoryError(
            f"a graph of {count} vertices does not fit in memory. Vertices are numbered from 0; "
            f"renumber other labels with numpy.unique({name}, return_inverse=True)"
        )
    return count


def check_weights(name: str, weights: ArrayLike, n_edges: int) -> NDArray[np.float64]:
    """Return one finite, non-negative float per edge."""
    given = host_array(name, weights)
    if given.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be real numbers, not {given.dtype}")
    if given.shape not in ((), (n_edges,)):
        raise ValueError(
            f"{name} has shape {given.shape}, but there are {n_edges} edges; "
            "give one number for each edge, or one for all"
        )
    bad = ~(np.isfinite(given) & (given >= 0))
    if bad.any():
        raise ValueError(
            f"{name} must be finite and at least 0, but {np.count_nonzero(bad)} of them are not, "
            f"such as {given[bad][0]}"
        )
    return np.broadcast_to(given.astype(np.float64, copy=False), (n_edges,))


def distinct_edges(
    pairs: NDArray[Any], weights: NDArray[np.float64], n_vertices: int
) -> tuple[Indices, Indices, NDArray[np.float64]]:
    """Return tails, heads and weights with tail < head, sorted by tail and then by head.

    The weights of repeated edges add. Self-loops and edges of weight 0 add nothing to the total
    variation and are dropped.
    """
    from scipy.sparse import coo_array

    dtype = index_dtype(max(n_vertices, 2 * len(pairs)))
    tails = np.minimum(pairs[:, 0], pairs[:, 1]).astype(dtype, copy=False)
    heads = np.maximum(pairs[:, 0], pairs[:, 1]).astype(dtype, copy=False)
    weights = np.where(tails == heads, 0.0, weights)
    # The conversion sorts the edges and adds the repeats.
    matrix = coo_array((weights, (tails, heads)), shape=(n_vertices, n_vertices)).tocsr()
    del tails, heads, weights
    matrix.eliminate_zeros()
    tails = np.repeat(np.arange(n_vertices, dtype=dtype), np.diff(matrix.indptr))
    return tails, matrix.indices.astype(dtype, copy=False), matrix.data
