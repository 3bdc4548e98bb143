"""Geometry and connectivity of arrays of triangles.

``corners`` is ``vertices[triangles]``, of shape (triangles, 3, 2). Side k of a triangle is the
one opposite its corner k.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gputv._base.arrays import Flags

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]

SIDE_ENDS = np.array([[1, 2], [2, 0], [0, 1]])


def side_vectors(corners: Floats) -> Floats:
    """Return the sides as vectors, which run around each triangle in the order of its corners."""
    return corners[:, SIDE_ENDS[:, 1]] - corners[:, SIDE_ENDS[:, 0]]


def side_lengths(corners: Floats) -> Floats:
    lengths: Floats = np.linalg.norm(side_vectors(corners), axis=2)
    return lengths


def signed_areas(corners: Floats) -> Floats:
    first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    return (first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]) / 2


def barycentric_gradients(corners: Floats) -> Floats:
    """Return the gradient of each barycentric coordinate, of shape (triangles, 3, 2)."""
    normals: Floats = side_vectors(corners)[..., ::-1] * [-1, 1]
    return normals / (2 * signed_areas(corners)[:, None, None])


def resolution(vertices: Floats) -> float:
    """Return the distance below which rounding of the coordinates hides a difference."""
    return 32 * float(np.spacing(np.abs(vertices).max()))


def are_flat(corners: Floats) -> Flags:
    """Return which triangles have a height that is lost in the rounding of their coordinates."""
    longest = side_lengths(corners).max(axis=1)
    flat: Flags = 2 * np.abs(signed_areas(corners)) <= resolution(corners) * longest
    return flat


def edge_keys(ends: NDArray[np.integer[Any]], n_vertices: int) -> NDArray[np.int64]:
    """Return one number for each pair of vertices along the last axis, whatever their order."""
    keys: NDArray[np.int64] = ends.min(axis=-1).astype(np.int64) * n_vertices + ends.max(axis=-1)
    return keys


def number_edges(triangles: Indices) -> tuple[Indices, Indices]:
    """Return the two ends of each edge, lower first, and the edge on each side of each triangle."""
    n_vertices = int(triangles.max()) + 1
    keys, sides = np.unique(edge_keys(triangles[:, SIDE_ENDS], n_vertices), return_inverse=True)
    return np.column_stack(np.divmod(keys, n_vertices)), sides.reshape(-1, 3)


def boundary_edges(triangles: Indices) -> Indices:
    """Return the two ends of each edge that belongs to one triangle only."""
    edges, sides = number_edges(triangles)
    boundary: Indices = edges[np.bincount(sides.ravel()) == 1]
    return boundary
