"""Domains, images and measurements that the spline tests share."""

import numpy as np
import shapely

from gputv import Mesh

L_OUTLINE = np.array([(0, 0), (0, 16), (16, 16), (16, 32), (32, 32), (32, 0)]) - 0.5
L_HOLE = np.array([(20, 5), (20, 12), (27, 12), (27, 5)]) - 0.5
L_SHAPE = shapely.Polygon(L_OUTLINE, [L_HOLE])


def l_mesh(size=8):
    return Mesh.from_polygon(L_OUTLINE, [L_HOLE], size=size)


def l_pixels():
    inside = np.ones((32, 32), bool)
    inside[:16, 16:] = inside[20:27, 5:12] = False
    return inside


def square_mesh(side, size):
    return Mesh.from_polygon(side * np.array([(0, 0), (0, 1), (1, 1), (1, 0)]) - 0.5, size=size)


def with_noise(image, sigma=0.1):
    return image + np.random.default_rng(0).normal(0, sigma, image.shape)


def noisy_step(side=32):
    rows, columns = np.indices((side, side))
    return with_noise(1.0 * (2 * rows > columns + side // 2))


def cartoon(side):
    rows, columns = (np.indices((side, side)) + 0.5) / side
    disk = np.hypot(rows - 0.35, columns - 0.4) < 0.22
    bar = (np.abs(rows + 0.2 * columns - 0.9) < 0.09) & (np.abs(columns - 0.6) < 0.25)
    return 0.2 + 0.6 * disk + 0.4 * bar


def psnr(image, clean):
    return -10 * np.log10(np.mean((image - clean) ** 2))


def points_in(mesh, per_triangle=3):
    """Random points, so many in each triangle."""
    shares = np.random.default_rng(1).dirichlet([3, 3, 3], (len(mesh.triangles), per_triangle))
    return (shares @ mesh.vertices[mesh.triangles]).reshape(-1, 2)


def angles(mesh):
    corners = mesh.vertices[mesh.triangles] @ [1, 1j]
    turns = (np.roll(corners, 1, axis=1) - corners) / (np.roll(corners, -1, axis=1) - corners)
    return np.abs(np.angle(turns, deg=True))


def edges_of(mesh):
    """The ends of each edge, and the number of triangles that have it."""
    ends = np.sort(mesh.triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
    edges, counts = np.unique(ends, axis=0, return_counts=True)
    return mesh.vertices[edges], counts


def assert_tiles(mesh, polygon):
    """A gap or a hanging vertex would lengthen the boundary, and an overlap would add area."""
    ends, counts = edges_of(mesh)
    lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
    assert counts.max() <= 2
    np.testing.assert_allclose(lengths[counts == 1].sum(), polygon.length, rtol=1e-9)
    np.testing.assert_allclose(mesh.areas.sum(), polygon.area, rtol=1e-9)
    assert len(mesh.vertices) - len(ends) + len(mesh.triangles) == 1 - len(polygon.interiors)
