"""The constrained Delaunay triangulation of a polygon with points inside it.

SciPy triangulates points but knows no boundary. Shapely triangulates polygons but takes no inner
points. So SciPy goes first, and Shapely fills in where its triangles cut across the boundary.

``segments`` are the pieces of the boundary, as pairs of point numbers, with the inside on their
left. Triangles have positive signed areas.
"""

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree, QhullError

from gputv._splines.triangles import (
    SIDE_ENDS,
    Floats,
    Indices,
    are_flat,
    edge_keys,
    signed_areas,
)


def constrained_delaunay(
    polygon: shapely.Polygon, points: Floats, segments: Indices
) -> Indices | None:
    """Return triangles that have the segments as boundary, or None if rounding prevents it."""
    triangles = _unconstrained(points)
    edges = edge_keys(triangles[:, SIDE_ENDS], len(points))
    triangles = triangles[shapely.contains_xy(polygon, points[triangles].mean(axis=1))]
    missing = segments[~np.isin(edge_keys(segments, len(points)), edges)]
    if len(missing):
        lines, shapes = shapely.linestrings(points[missing]), shapely.polygons(points[triangles])
        line, shape = shapely.STRtree(shapes).query(lines, predicate="intersects")
        crossed = shape[~shapely.touches(lines[line], shapes[shape])]
        triangles = np.delete(triangles, crossed, axis=0)
    return completed(points, segments, triangles)


def completed(points: Floats, segments: Indices, triangles: Indices) -> Indices | None:
    """Add triangles where these leave the polygon uncovered, or return None if that fails."""
    if len(rim := _uncovered_rim(segments, triangles, len(points))):
        tree = KDTree(points)
        faces = shapely.get_parts(shapely.polygonize(shapely.linestrings(points[rim])))
        # A face is uncovered if the rim runs anticlockwise around it. One edge tells.
        rings = shapely.get_exterior_ring(shapely.orient_polygons(faces))
        start, end = (
            tree.query(shapely.get_coordinates(shapely.get_point(rings, index)))[1]
            for index in (0, 1)
        )
        uncovered = np.isin(start * len(points) + end, rim[:, 0] * len(points) + rim[:, 1])
        try:
            pieces = shapely.constrained_delaunay_triangles(faces[uncovered])
        except shapely.errors.GEOSException:
            return None
        # Shapely gives each triangle as a closed ring of four positions.
        added = tree.query(shapely.get_coordinates(pieces))[1].reshape(-1, 4)[:, :3]
        added = np.where(signed_areas(points[added])[:, None] > 0, added, added[:, ::-1])
        triangles = np.vstack([triangles, added])
        if len(_uncovered_rim(segments, triangles, len(points))):
            return None
    return None if are_flat(points[triangles]).any() else triangles


def _unconstrained(points: Floats) -> Indices:
    centred = points - points.mean(axis=0)
    # A frame keeps the points off the convex hull, where collinear ones would make slivers.
    frame = 3 * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
    try:
        simplices = Delaunay(np.vstack([centred / np.abs(centred).max(), frame])).simplices
    except QhullError:
        return np.empty((0, 3), np.intp)
    triangles: Indices = simplices[(simplices < len(points)).all(axis=1)].astype(np.intp)
    return np.compress(signed_areas(points[triangles]) > 0, triangles, axis=0)


def _uncovered_rim(segments: Indices, triangles: Indices, n_points: int) -> Indices:
    """Return the directed edges that have the polygon, but no triangle, on their left.

    They are what remains of the segments and the reversed sides when opposite edges cancel.
    """
    edges = np.vstack([segments, triangles[:, SIDE_ENDS[:, ::-1]].reshape(-1, 2)])
    keys, edge = np.unique(edge_keys(edges, n_points), return_inverse=True)
    balance = np.bincount(edge, np.sign(edges[:, 1] - edges[:, 0]))
    ends = np.column_stack(np.divmod(keys, n_points))
    return np.vstack([ends[balance > 0], ends[balance < 0, ::-1]])
