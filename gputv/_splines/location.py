"""Which triangle holds a point."""

import numpy as np
import shapely

from gputv._splines.triangles import Floats, Indices, barycentric_gradients, resolution

_POINTS_AT_ONCE = 1 << 14


class Locator:
    """A search tree over triangles. Their edges count as inside, up to rounding."""

    def __init__(self, vertices: Floats, triangles: Indices) -> None:
        corners = vertices[triangles]
        self._slack = resolution(vertices)
        self._origins = corners[:, 0]
        self._gradients = barycentric_gradients(corners)
        self._heights = 1 / np.linalg.norm(self._gradients, axis=2)
        low, high = corners.min(axis=1) - self._slack, corners.max(axis=1) + self._slack
        self._low, self._high = low.min(axis=0), high.max(axis=0)
        # The tree sees bounding boxes only, and a diagonal is the cheapest shape that has one.
        self._tree = shapely.STRtree(shapely.linestrings(np.stack([low, high], axis=1)))

    def pairs(self, points: Floats) -> tuple[Indices, Indices, Floats]:
        """Return point, triangle and barycentric coordinates wherever a triangle holds a point."""
        point, triangle = self._tree.query(shapely.points(points))
        offsets = points[point] - self._origins[triangle]
        barycentric = np.einsum("nkx,nx->nk", self._gradients[triangle], offsets)
        barycentric[:, 0] += 1
        inside = (barycentric * self._heights[triangle] >= -self._slack).all(axis=1)
        return point[inside], triangle[inside], barycentric[inside]

    def locate(self, points: Floats) -> tuple[Indices, Indices, Floats]:
        """Return the points that are inside, in order, with one triangle each and the position."""
        triangles = np.full(len(points), -1, np.intp)
        barycentric = np.empty((len(points), 3))
        near = np.flatnonzero(((points >= self._low) & (points <= self._high)).all(axis=1))
        for start in range(0, len(near), _POINTS_AT_ONCE):
            batch = near[start : start + _POINTS_AT_ONCE]
            point, triangle, position = self.pairs(points[batch])
            point, first = np.unique(point, return_index=True)
            triangles[batch[point]] = triangle[first]
            barycentric[batch[point]] = position[first]
        inside = np.flatnonzero(triangles >= 0)
        return inside, triangles[inside], barycentric[inside]
