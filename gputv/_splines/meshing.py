"""Well-shaped triangles that cover a polygon exactly.

The boundary is cut into segments, the interior is seeded with an equilateral lattice, and
Delaunay refinement (Ruppert's algorithm, many points a round) repairs what lies between them.
"""

from itertools import chain

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree, QhullError

from gputv._splines.subdivision import subdivide
from gputv._splines.triangles import (
    SIDE_ENDS,
    Flags,
    Floats,
    Indices,
    boundary_edges,
    edge_keys,
    side_lengths,
    side_vectors,
    signed_areas,
)

_SMALLEST_ANGLE = np.radians(25)
_LONGEST_EDGE = 1.5  # times the size
# Segments below this fraction of the size are not cut for the sake of shape. Otherwise a thin
# part would take a number of triangles that grows without limit as it narrows.
_SHORTEST_CUT = 1 / 32
_MOST_ROUNDS = 100
_MOST_POINTS = 20_000_000


def triangulate(polygon: shapely.Polygon, size: float) -> tuple[Floats, Indices]:
    """Return vertices and triangles whose edges are about ``size`` long."""
    low, high = np.reshape(polygon.bounds, (2, 2))
    size = min(size, float(np.linalg.norm(high - low)))
    if size**2 * _MOST_POINTS < np.prod(high - low) + polygon.length * size:
        raise ValueError(
            f"size={size:g} is too small for an outline that spans {high[0] - low[0]:g} by "
            f"{high[1] - low[1]:g}: it needs more than {_MOST_POINTS:,} points. It is the length "
            "of an edge, in the outline's units."
        )
    shapely.prepare(polygon)
    return _refined_delaunay(polygon, size) or _subdivided_constrained(polygon, size)


def _refined_delaunay(polygon: shapely.Polygon, size: float) -> tuple[Floats, Indices] | None:
    """Return the mesh, or None where the polygon has details too fine for Qhull's precision."""
    points, segments, corners = _cut_boundary(polygon, size)
    points = np.vstack([points, _lattice(polygon, size)])
    most_points = 100 * len(points) + 10_000
    mesh = None
    for _ in range(_MOST_ROUNDS):
        triangles = _delaunay(points)
        if triangles is None or len(points) > most_points:
            break
        keys = edge_keys(segments, len(points))
        cut = ~np.isin(keys, edge_keys(triangles[:, SIDE_ENDS], len(points)))
        if cut.any():
            centres, fractions = np.empty((0, 2)), _facing_obstacle(points, segments[cut])
        else:
            triangles = triangles[shapely.contains_xy(polygon, points[triangles].mean(axis=1))]
            outline = edge_keys(boundary_edges(triangles), len(points))
            if not np.array_equal(outline, np.sort(keys)):
                break
            mesh = points, triangles
            centres, cut = _improvements(points, triangles, segments, size)
            centres = centres[shapely.contains_xy(polygon, centres)]
            if not cut.any() and not len(centres):
                break
            fractions = _near_middle(points, segments[cut], corners, size)
        points, segments = _cut_segments(points, segments, cut, fractions)
        points = np.vstack([points, centres])
    if mesh is None or side_lengths(mesh[0][mesh[1]]).max() > _LONGEST_EDGE * size:
        return None
    return mesh


def _subdivided_constrained(polygon: shapely.Polygon, size: float) -> tuple[Floats, Indices]:
    """Subdivide GEOS's constrained triangulation: always a cover, but of no promised shape."""
    pieces = shapely.constrained_delaunay_triangles(shapely.segmentize(polygon, size))
    corners = shapely.get_coordinates(pieces).reshape(-1, 4, 2)[:, :3]
    vertices, triangles = np.unique(corners.reshape(-1, 2), axis=0, return_inverse=True)
    triangles = triangles.reshape(-1, 3)
    while (large := side_lengths(vertices[triangles]).max(axis=1) > _LONGEST_EDGE * size).any():
        vertices, triangles = subdivide(vertices, triangles, large)
    return vertices, triangles


def _cut_boundary(polygon: shapely.Polygon, size: float) -> tuple[Floats, Indices, Indices]:
    """Return boundary points at most ``size`` apart, their segments, and the polygon's corners."""
    points, segments, corners = [], [], []
    total = 0
    for ring in shapely.get_rings(polygon):
        closed = shapely.get_coordinates(ring)
        steps = np.diff(closed, axis=0)
        pieces = np.ceil(np.linalg.norm(steps, axis=1) / size * (1 - 1e-9)).astype(np.intp)
        starts = np.cumsum(pieces) - pieces
        side = np.repeat(np.arange(len(steps)), pieces)
        index = np.arange(len(side))
        points.append(closed[side] + ((index - starts[side]) / pieces[side])[:, None] * steps[side])
        segments.append(total + np.column_stack([index, np.roll(index, -1)]))
        corners.append(total + starts)
        total += len(side)
    return np.vstack(points), np.vstack(segments), np.concatenate(corners)


def _lattice(polygon: shapely.Polygon, size: float) -> Floats:
    """Return the points of an equilateral lattice that lie well inside the polygon."""
    low, high = np.reshape(polygon.bounds, (2, 2))
    counts = np.ceil((high - low) / [size * np.sqrt(3) / 2, size]).astype(np.intp)
    rows, columns = np.indices(counts).reshape(2, -1)
    points: Floats = low + np.column_stack([rows, columns + rows % 2 / 2]) * (high - low) / counts
    points = points[shapely.contains_xy(polygon, points)]
    boundary = polygon.boundary
    shapely.prepare(boundary)
    near: Flags = shapely.dwithin(boundary, shapely.points(points), 0.45 * size)
    return np.compress(~near, points, axis=0)


def _delaunay(points: Floats) -> Indices | None:
    """Return the Delaunay triangles, or None if Qhull cannot tell all the points apart."""
    centred = points - points.mean(axis=0)
    # A frame keeps the points off the convex hull, where collinear ones would make slivers.
    frame = 3 * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
    try:
        result = Delaunay(np.vstack([centred / np.abs(centred).max(), frame]))
    except QhullError:
        return None
    if len(result.coplanar):
        return None
    triangles: Indices = result.simplices.astype(np.intp)
    if (signed_areas(result.points[triangles]) <= 0).any():
        return None
    return triangles[(triangles < len(points)).all(axis=1)]


def _improvements(
    points: Floats, triangles: Indices, segments: Indices, size: float
) -> tuple[Floats, Flags]:
    """Return the points to add and the segments to cut, for triangles too large or too sharp."""
    corners = points[triangles]
    lengths = side_lengths(corners)
    radii = lengths.prod(axis=1) / (4 * np.abs(signed_areas(corners)))
    segment_keys = edge_keys(segments, len(points))
    side_keys = edge_keys(triangles[:, SIDE_ENDS], len(points))

    # Nothing can widen an angle between two segments: it is the polygon's own.
    on_boundary = np.isin(side_keys, segment_keys)
    shortest_on_boundary = on_boundary[np.arange(len(triangles)), lengths.argmin(axis=1)]
    given = on_boundary.sum(axis=1) - shortest_on_boundary == 2
    sharp = (lengths.min(axis=1) < 2 * radii * np.sin(_SMALLEST_ANGLE)) & ~given
    bad = sharp | (lengths.max(axis=1) > _LONGEST_EDGE * size)
    centres, radii = _spread_out(_circumcentres(corners[bad]), radii[bad])

    # A segment is cut when a vertex or a new point falls in the circle that has it as diameter.
    obtuse = 2 * lengths**2 > (1 + 1e-9) * (lengths**2).sum(axis=1, keepdims=True)
    cut = np.isin(segment_keys, side_keys[obtuse & on_boundary])
    ends = points[segments]
    spans = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    segment, centre = _within(centres, ends.mean(axis=1), spans / 2)
    cut[segment] = True
    return np.delete(centres, centre, axis=0), cut & (spans > _SHORTEST_CUT * size)


def _circumcentres(corners: Floats) -> Floats:
    squares = ((corners - corners[:, :1]) ** 2).sum(axis=2)
    normals = side_vectors(corners)[..., ::-1] * [-1, 1]
    offsets = np.einsum("tk,tkx->tx", squares, normals) / (4 * signed_areas(corners)[:, None])
    centres: Floats = corners[:, 0] + offsets
    return centres


def _spread_out(centres: Floats, radii: Floats) -> tuple[Floats, Floats]:
    """Keep circles that do not hold the centre of a larger one, so all can be used at once."""
    # One circle for each cell of a grid of its own scale bounds the number of pairs below.
    cell = 2 ** np.floor(np.log2(radii / 2))[:, None]
    _, kept = np.unique(np.hstack([cell, np.floor(centres / cell)]), axis=0, return_index=True)
    kept = kept[np.argsort(-radii[kept], kind="stable")]
    circle, other = _within(centres[kept], centres[kept], radii[kept])
    kept = np.delete(kept, circle[other < circle])
    return centres[kept], radii[kept]


def _within(points: Floats, centres: Floats, radii: Floats) -> tuple[Indices, Indices]:
    """Return circle and point wherever a circle holds a point."""
    found = KDTree(points).query_ball_point(centres, radii)
    circles = np.repeat(np.arange(len(centres)), np.fromiter(map(len, found), np.intp))
    return circles, np.fromiter(chain.from_iterable(found), np.intp)


def _facing_obstacle(points: Floats, segments: Indices) -> Floats:
    """Return where to cut segments that are not Delaunay edges: across from the point in the way.

    The two banks of a narrow gap then get matching points, instead of ever more of them.
    """
    ends = points[segments]
    steps = ends[:, 1] - ends[:, 0]
    obstacles = points[KDTree(points).query(ends.mean(axis=1))[1]]
    fractions: Floats = ((obstacles - ends[:, 0]) * steps).sum(axis=1) / (steps**2).sum(axis=1)
    return np.where(np.abs(fractions - 0.5) < 0.499, fractions.clip(0.1, 0.9), 0.5)


def _near_middle(points: Floats, segments: Indices, corners: Indices, size: float) -> Floats:
    """Return where to cut segments for shape: in the middle, or a power of two from a corner.

    Both legs of a sharp corner then get equal lengths, and stop forcing each other to be cut.
    """
    lengths = np.linalg.norm(points[segments[:, 1]] - points[segments[:, 0]], axis=1) / size
    shell = 2 ** np.round(np.log2(lengths / 2)) / lengths
    at_start, at_end = np.isin(segments, corners).T
    return np.select([at_start == at_end, at_start], [0.5, shell], 1 - shell)


def _cut_segments(
    points: Floats, segments: Indices, cut: Flags, fractions: Floats
) -> tuple[Floats, Indices]:
    start, end = segments[cut].T
    new = len(points) + np.arange(len(start))
    return (
        np.vstack([points, points[start] + fractions[:, None] * (points[end] - points[start])]),
        np.vstack([segments[~cut], np.column_stack([start, new]), np.column_stack([new, end])]),
    )
