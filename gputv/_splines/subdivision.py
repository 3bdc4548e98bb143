"""Conforming subdivision of triangles at the midpoints of their edges."""

import numpy as np

from gputv._base.arrays import Flags
from gputv._splines.triangles import Floats, Indices, number_edges, side_lengths

# A triangle is turned so that side 0 is its longest. 0, 1, 2 are its corners, and 3, 4, 5 the
# midpoints of its sides. The key says which sides are cut.
_CHILDREN = {
    (False, False, False): [[0, 1, 2]],
    (True, False, False): [[0, 1, 3], [0, 3, 2]],
    (True, True, False): [[0, 1, 3], [0, 3, 4], [4, 3, 2]],
    (True, False, True): [[0, 5, 3], [5, 1, 3], [0, 3, 2]],
    (True, True, True): [[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]],
}


def subdivide(vertices: Floats, triangles: Indices, marked: Flags) -> tuple[Floats, Indices]:
    """Split the marked triangles in four, and their neighbours as far as conformity needs.

    A triangle with any cut side is also cut on its longest side (red-green-blue refinement),
    which keeps the angles from shrinking over repeated calls.
    """
    longest = side_lengths(vertices[triangles]).argmax(axis=1)
    triangles = np.take_along_axis(triangles, (longest[:, None] + np.arange(3)) % 3, axis=1)
    edges, sides = number_edges(triangles)

    cut = np.zeros(len(edges), bool)
    cut[sides[marked]] = True
    while (pending := cut[sides].any(axis=1) & ~cut[sides[:, 0]]).any():
        cut[sides[pending, 0]] = True

    midpoint_of_edge = len(vertices) + np.cumsum(cut) - 1
    nodes = np.hstack([triangles, midpoint_of_edge[sides]])
    children = [
        nodes[(cut[sides] == pattern).all(axis=1)][:, layout].reshape(-1, 3)
        for pattern, layout in _CHILDREN.items()
    ]
    return np.vstack([vertices, vertices[edges[cut]].mean(axis=1)]), np.vstack(children)
