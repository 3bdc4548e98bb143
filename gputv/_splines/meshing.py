"""Well-shaped triangles that cover a polygon exactly.

The boundary is cut into segments, the interior is seeded with an equilateral lattice, and
Delaunay refinement (Ruppert's algorithm, many points a round) repairs what lies between them.
"""

import threading
from concurrent.futures import CancelledError, Future, wait
from itertools import chain

import numpy as np
import shapely
from scipy.spatial import KDTree

from gputv._base.arrays import Flags
from gputv._base.memory import host_memory
from gputv._splines.delaunay import completed, constrained_delaunay
from gputv._splines.subdivision import subdivide
from gputv._splines.triangles import (
    SIDE_ENDS,
    Floats,
    Indices,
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
_BYTES_PER_POINT = 1000  # measured at the peak, which is in Qhull
_WAKING_SECONDS = 0.1  # on Windows, Ctrl-C does not end a wait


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
    if (needed := _BYTES_PER_POINT * polygon.area / size**2) > host_memory():
        raise MemoryError(
            f"size={size:g} needs {needed / 2**30:.3g} GiB of memory for the mesh, and the limit "
            f"here is {host_memory() / 2**30:.3g} GiB"
        )
    # Qhull and the sorts take seconds without looking for Ctrl-C, so they get a thread of their
    # own. If it is abandoned, it ends with the round that it is in.
    done: Future[tuple[Floats, Indices]] = Future()
    abandoned = threading.Event()

    def work() -> None:
        try:
            done.set_result(_meshed(polygon, size, abandoned))
        except BaseException as error:
            done.set_exception(error)

    try:
        threading.Thread(target=work, daemon=True).start()
        while not wait([done], _WAKING_SECONDS).done:
            pass
        return done.result()
    finally:
        abandoned.set()


def _meshed(
    polygon: shapely.Polygon, size: float, abandoned: threading.Event
) -> tuple[Floats, Indices]:
    polygon = shapely.orient_polygons(polygon)
    shapely.prepare(polygon)
    points, triangles = _refined(polygon, size, abandoned)
    # Refinement leaves no large triangle unless rounding ended it early.
    while (large := side_lengths(points[triangles]).max(axis=1) > _LONGEST_EDGE * size).any():
        points, triangles = subdivide(points, triangles, large)
    used, triangles = np.unique(triangles, return_inverse=True)
    return points[used], triangles.reshape(-1, 3)


def _refined(
    polygon: shapely.Polygon, size: float, abandoned: threading.Event
) -> tuple[Floats, Indices]:
    """Improve the mesh until it is well shaped, or its details reach the limit of precision."""
    points, segments, corners = _cut_boundary(polygon, size)
    points = np.vstack([points, _lattice(polygon, size)])
    triangles = constrained_delaunay(polygon, points, segments)
    if triangles is None:  # then the boundary is triangulated alone
        triangles = completed(points, segments, np.empty((0, 3), np.intp))
    if triangles is None:
        raise ValueError(
            "outline and holes come within "
            f"{shapely.minimum_clearance(polygon):.3g} of touching, which is too close to "
            "triangulate in float64; widen or remove that detail"
        )

    for _ in range(_MOST_ROUNDS):
        if abandoned.is_set():
            raise CancelledError
        centres, cut = _improvements(polygon, points, triangles, segments, size)
        if not cut.any() and not len(centres):
            break
        more_points, segments = _cut_segments(points, segments, cut, corners, size)
        more_points = np.vstack([more_points, centres])
        finer = constrained_delaunay(polygon, more_points, segments)
        if finer is None or len(finer) <= len(triangles):
            break
        points, triangles = more_points, finer
    return points, triangles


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


def _improvements(
    polygon: shapely.Polygon, points: Floats, triangles: Indices, segments: Indices, size: float
) -> tuple[Floats, Flags]:
    """Return the points to add and the segments to cut, for triangles too large or too sharp."""
    corners = points[triangles]
    lengths = side_lengths(corners)
    radii = lengths.prod(axis=1) / (4 * np.abs(signed_areas(corners)))  # of the circumcircles
    segment_keys = edge_keys(segments, len(points))
    side_keys = edge_keys(triangles[:, SIDE_ENDS], len(points))
    on_boundary = np.isin(side_keys, segment_keys)

    # A bad triangle's circumcentre is added, unless the boundary hides it from the triangle.
    bad = _too_sharp(lengths, radii, on_boundary) | (lengths.max(axis=1) > _LONGEST_EDGE * size)
    centres = _circumcentres(corners[bad])
    paths = shapely.linestrings(np.stack([corners[bad].mean(axis=1), centres], axis=1))
    visible = shapely.contains_properly(polygon, paths)
    centres = _spread_out(centres[visible], radii[bad][visible])

    # A segment is cut when a vertex or a new point falls in the half disk on its inner side.
    obtuse = 2 * lengths**2 > (1 + 1e-9) * (lengths**2).sum(axis=1, keepdims=True)
    cut = np.isin(segment_keys, side_keys[obtuse & on_boundary])
    ends = points[segments]
    spans = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    segment, centre = _within(centres, ends.mean(axis=1), spans / 2)
    inner_side = signed_areas(np.hstack([ends[segment], centres[centre, None]])) > 0
    cut[segment[inner_side]] = True
    return np.delete(centres, centre[inner_side], axis=0), cut & (spans > _SHORTEST_CUT * size)


def _too_sharp(lengths: Floats, radii: Floats, on_boundary: Flags) -> Flags:
    """Return which triangles have an angle that is too small, and that more points can widen.

    The smallest angle faces the shortest side, whose length is 2 * radius * sin(angle). If the
    other two sides are segments, that angle is the polygon's own.
    """
    shortest_on_boundary = on_boundary[np.arange(len(lengths)), lengths.argmin(axis=1)]
    polygons_own = on_boundary.sum(axis=1) - shortest_on_boundary == 2
    sharp: Flags = (lengths.min(axis=1) < 2 * radii * np.sin(_SMALLEST_ANGLE)) & ~polygons_own
    return sharp


def _circumcentres(corners: Floats) -> Floats:
    squares = ((corners - corners[:, :1]) ** 2).sum(axis=2)
    normals = side_vectors(corners)[..., ::-1] * [-1, 1]
    offsets = np.einsum("tk,tkx->tx", squares, normals) / (4 * signed_areas(corners)[:, None])
    centres: Floats = corners[:, 0] + offsets
    return centres


def _spread_out(centres: Floats, radii: Floats) -> Floats:
    """Keep circles that do not hold the centre of a larger one, so all can be used at once."""
    # One circle for each cell of a grid of its own scale bounds the number of pairs below.
    cell = 2 ** np.floor(np.log2(radii / 2))[:, None]
    _, kept = np.unique(np.hstack([cell, np.floor(centres / cell)]), axis=0, return_index=True)
    kept = kept[np.argsort(-radii[kept], kind="stable")]
    circle, other = _within(centres[kept], centres[kept], radii[kept])
    return np.delete(centres[kept], circle[other < circle], axis=0)


def _within(points: Floats, centres: Floats, radii: Floats) -> tuple[Indices, Indices]:
    """Return circle and point wherever a circle holds a point."""
    found = KDTree(points).query_ball_point(centres, radii)
    circles = np.repeat(np.arange(len(centres)), np.fromiter(map(len, found), np.intp))
    return circles, np.fromiter(chain.from_iterable(found), np.intp)


def _cut_segments(
    points: Floats, segments: Indices, cut: Flags, corners: Indices, size: float
) -> tuple[Floats, Indices]:
    """Cut segments in the middle, or next to a corner at a power of two from it.

    Both legs of a sharp corner then get equal lengths, and stop forcing each other to be cut.
    """
    start, end = segments[cut].T
    steps = points[end] - points[start]
    lengths = np.linalg.norm(steps, axis=1) / size
    shell = 2 ** np.round(np.log2(lengths / 2)) / lengths
    at_start, at_end = np.isin(start, corners), np.isin(end, corners)
    fractions = np.select([at_start == at_end, at_start], [0.5, shell], 1 - shell)
    new = len(points) + np.arange(len(start))
    return (
        np.vstack([points, points[start] + fractions[:, None] * steps]),
        np.vstack([segments[~cut], np.column_stack([start, new]), np.column_stack([new, end])]),
    )
