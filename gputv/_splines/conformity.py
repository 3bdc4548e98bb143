"""The checks that make a list of triangles a mesh."""

import numpy as np
import shapely

from gputv._splines.location import Locator
from gputv._splines.triangles import (
    SIDE_ENDS,
    Floats,
    Indices,
    are_flat,
    boundary_edges,
    number_edges,
    signed_areas,
)


def check_areas(vertices: Floats, triangles: Indices) -> None:
    corners = vertices[triangles]
    if len(flat := np.flatnonzero(are_flat(corners))):
        raise ValueError(
            f"triangles[{flat[0]}] is degenerate: its corners {corners[flat[0]].tolist()} lie on "
            f"one line. Every triangle must have an area, and {len(flat)} of {len(triangles)} "
            "have none."
        )


def check_conforming(vertices: Floats, triangles: Indices, locator: Locator) -> None:
    """Refuse triangles that meet in anything but a shared vertex or a whole shared edge."""
    edges, sides = number_edges(triangles)
    ends = triangles[:, SIDE_ENDS]
    on_left = (ends[..., 0] < ends[..., 1]) == (signed_areas(vertices[triangles]) > 0)[:, None]
    flanks = 2 * sides + on_left  # an edge has two flanks, with room for one triangle on each
    if len(crowded := np.flatnonzero(np.bincount(flanks.ravel()) > 1)):
        first, second = np.nonzero(flanks == crowded[0])[0][:2]
        raise ValueError(
            f"triangles[{first}] and triangles[{second}] overlap: they lie on the same side of "
            f"the edge between vertices {edges[crowded[0] // 2].tolist()}"
        )

    # With every inner edge sound, any other fault shows on the boundary.
    boundary = boundary_edges(triangles)
    rim = np.unique(boundary)
    point, triangle, _ = locator.pairs(vertices[rim])
    if len(stray := np.flatnonzero((triangles[triangle] != rim[point, None]).all(axis=1))):
        vertex = rim[point[stray[0]]]
        raise ValueError(
            f"the mesh is not conforming: vertex {vertex} at {vertices[vertex].tolist()} lies in "
            f"or on triangles[{triangle[stray[0]]}] without being one of its corners. Triangles "
            "must not overlap, and neighbours must share whole edges and their vertex numbers."
        )
    lines = shapely.linestrings(vertices[boundary])
    if len(crossings := shapely.STRtree(lines).query(lines, predicate="crosses").T):
        first, second = boundary[crossings[0]].tolist()
        raise ValueError(
            f"triangles overlap: the edge between vertices {first} crosses that between {second}"
        )
