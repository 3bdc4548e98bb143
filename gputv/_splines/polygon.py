"""Checked polygons with holes."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import shapely

from gputv._splines.arguments import point_list
from gputv._splines.triangles import Floats, resolution


def checked_polygon(outline: Any, holes: Iterable[Any]) -> shapely.Polygon:
    """Return the polygon, whose rings neither cross nor touch themselves or each other."""
    if not isinstance(holes, Iterable):
        raise TypeError(f"holes must be a sequence of outlines; got {holes!r}")
    shell = _ring("outline", outline)
    cutouts = [_ring(f"holes[{index}]", hole) for index, hole in enumerate(holes)]

    filled = shapely.Polygon(shell)
    shapely.prepare(filled)
    for index, cutout in enumerate(cutouts):
        if not filled.contains_properly(cutout):
            raise ValueError(
                f"holes[{index}] touches, crosses or lies outside the outline; a hole must lie "
                "strictly inside it. Draw a notch as part of the outline."
            )
    if cutouts:
        areas = shapely.polygons(cutouts)
        pairs = shapely.STRtree(areas).query(areas, predicate="intersects").T
        if len(clashes := pairs[pairs[:, 0] < pairs[:, 1]]):
            raise ValueError(
                f"holes[{clashes[0, 0]}] and holes[{clashes[0, 1]}] touch or overlap; holes must "
                "be apart. Join them into one."
            )
    return shapely.Polygon(shell, cutouts)


def _ring(name: str, value: Any) -> shapely.LinearRing:
    points = _without_repeats(point_list(name, value))
    if len(points) < 3:
        raise ValueError(f"{name} must have at least 3 distinct points; got {len(points)}")
    area = shapely.Polygon(points)
    if area.convex_hull.area <= resolution(points) * area.length:
        raise ValueError(f"{name} encloses no area: its {len(points)} points lie on one line")
    if not area.is_valid:
        raise ValueError(
            f"{name} is self-intersecting ({shapely.is_valid_reason(area)}); list its points in "
            "order along a boundary that neither crosses nor touches itself"
        )
    return area.exterior


def _without_repeats(points: Floats) -> Floats:
    """Drop each point that repeats the one before it, and a last one that closes the ring."""
    if len(points) < 2:
        return points
    slack = 4 * resolution(points)
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    points = points[np.r_[True, steps > slack]]
    closed = len(points) > 1 and np.linalg.norm(points[-1] - points[0]) <= slack
    return points[:-1] if closed else points
