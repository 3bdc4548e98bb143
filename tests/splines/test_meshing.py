import numpy as np
import pytest
import shapely

from gputv import Mesh
from gputv._splines import delaunay
from tests.splines.scenes import L_HOLE, L_OUTLINE, L_SHAPE, angles, assert_tiles, edges_of

SQUARE = [(0, 0), (0, 40), (40, 40), (40, 0)]
TURN = np.array([[0.8, 0.6], [-0.6, 0.8]])


def circle(count, radius):
    turns = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return radius * np.column_stack([np.cos(turns), np.sin(turns)])


def notched(width):
    return [(0, 0), (0, 20), (29, 20), (3, 20 + width), (0, 20 + width), *SQUARE[1:]]


WELL_SHAPED = {
    "L with a hole": (L_OUTLINE, [L_HOLE]),
    "many short sides": (circle(150, 20), [circle(7, 3)]),
    "collinear corners": ([(0, 0), (0, 1), (0, 7), *SQUARE[1:]], []),
    "thin strip": ([(0, 0), (0, 40), (0.5, 40), (0.5, 0)], []),
    "hole near the outline": (SQUARE, [[(0.4, 7), (0.4, 23), (15, 23), (15, 7)]]),
    "two close holes": (SQUARE, [circle(4, 5) + 15, circle(4, 5) + np.array([15, 25.3])]),
    "narrow notch": (notched(0.01), []),
    "hairline notch": (notched(1e-9), []),
}
AWKWARD = {
    "wedge of 10 degrees": ([(0, 0), (40, 0), (30, 5.3)], []),
    "needle": ([(0, 0), (40, 0), (30, 1e-3)], []),
    "hairline strip": ([(0, 0), (0, 40), (1e-4, 40), (1e-4, 0)], []),
    "hole almost on the outline": (SQUARE, [[(1e-8, 7), (1e-8, 13), (15, 12)]]),
    "hole's tip almost on the outline": (SQUARE, [[(1e-10, 13), (9, 23), (15, 7)]]),
    "tiny side": ([(0, 0), (0, 40 - 1e-9), (1e-9, 40), *SQUARE[2:]], []),
    "tiny hole": (SQUARE, [circle(3, 1e-6) + 17]),
}


def checked_mesh(outline, holes, size):
    mesh = Mesh.from_polygon(outline, holes, size=size)
    polygon = shapely.Polygon(outline, holes)
    assert_tiles(mesh, polygon)
    assert shapely.contains_xy(polygon, mesh.vertices[mesh.triangles].mean(axis=1)).all()
    assert np.linalg.norm(np.diff(edges_of(mesh)[0], axis=1), axis=2).max() <= 1.5 * size
    Mesh(mesh.vertices, mesh.triangles)  # raises unless the mesh is conforming
    return mesh


def turned(outline, holes):
    return outline @ TURN, [hole @ TURN for hole in holes]


@pytest.mark.parametrize("name", WELL_SHAPED)
def test_polygons_get_well_shaped_triangles(name):
    mesh = checked_mesh(*turned(*WELL_SHAPED[name]), size=6)
    assert angles(mesh).min() >= 25
    assert len(mesh.triangles) < 800


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_polygons_are_covered_exactly_with_few_triangles(name):
    assert len(checked_mesh(*turned(*AWKWARD[name]), size=6).triangles) < 800


@pytest.mark.parametrize("seed", range(6))
def test_random_blobs_with_holes_are_covered_exactly(seed):
    rng = np.random.default_rng(seed)
    disks = shapely.buffer(shapely.points(rng.uniform(0, 30, (25, 2))), 4, quad_segs=1 + seed % 2)
    blob = max(shapely.get_parts(shapely.union_all(disks)), key=shapely.area)
    checked_mesh(blob.exterior.coords, [hole.coords for hole in blob.interiors], 3 + seed)


def test_a_sharp_corner_spoils_only_its_own_triangle():
    mesh = Mesh.from_polygon([(0, 0), (40, 0), (40, 12)], size=5)
    assert np.count_nonzero(angles(mesh) < 25) == 1


def test_the_cover_does_not_depend_on_qhull(monkeypatch):
    def fail(points):
        raise delaunay.QhullError

    monkeypatch.setattr(delaunay, "Delaunay", fail)
    checked_mesh(L_OUTLINE, [L_HOLE], size=5)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-9, 0), (1, 1e7)])
def test_size_is_the_typical_edge_in_any_units(scale, offset):
    mesh = checked_mesh(L_OUTLINE * scale + offset, [L_HOLE * scale + offset], 2 * scale)
    lengths = np.linalg.norm(np.diff(edges_of(mesh)[0], axis=1), axis=2)
    assert np.median(lengths) == pytest.approx(2 * scale, rel=0.1)


def test_default_size_gives_about_a_thousand_triangles():
    assert 900 < len(Mesh.from_polygon(SQUARE).triangles) < 1200


def test_a_size_beyond_the_polygon_gives_the_fewest_triangles():
    assert len(Mesh.from_polygon(SQUARE, size=1e300).triangles) == 2


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda ring: ring[::-1],
        lambda ring: np.vstack([ring, ring[:1]]),
        lambda ring: np.vstack([ring, ring[:1] + 1e-14]),
        lambda ring: ring.repeat(2, axis=0),
    ],
    ids=["reversed", "closed", "closed up to rounding", "doubled"],
)
def test_rings_may_be_written_in_any_usual_way(rewrite):
    mesh = Mesh.from_polygon(rewrite(L_OUTLINE), [rewrite(L_HOLE)], size=6)
    assert_tiles(mesh, L_SHAPE)
    assert angles(mesh).min() >= 25


@pytest.mark.parametrize(
    ("outline", "holes", "size", "message"),
    [
        ([(0, 0), (9, 9), (0, 9), (9, 0)], [], 5, r"outline is self-intersecting.*4\.5 4\.5"),
        ([(0, 0), (0, 8), (8, 8), (0, 4), (8, 0)], [], 5, "outline is self-intersecting"),
        ([(0, 0), (1, 1), (3, 3)], [], 5, "outline encloses no area"),
        ([(0, 0), (1, 1), (0, 0)], [], 5, "at least 3 distinct points; got 2"),
        ([(0, 0), (1, np.inf), (3, 0)], [], 5, "outline must be finite"),
        ([(0, 0), (1,), (3, 0)], [], 5, "outline must be a regular array"),
        (SQUARE, [[(1, 1), (9, 9), (1, 9), (9, 1)]], 5, r"holes\[0\] is self-intersecting"),
        (SQUARE, [circle(4, 3)], 5, r"holes\[0\] touches, crosses or lies outside"),
        (SQUARE, [circle(4, 3) + 90], 5, r"holes\[0\] touches, crosses or lies outside"),
        (SQUARE, [[(0, 5), (5, 5), (5, 9)]], 5, r"holes\[0\] touches"),
        (SQUARE, [circle(4, 3) + 9, circle(4, 1) + 9], 5, r"holes\[0\] and holes\[1\]"),
        (SQUARE, circle(4, 3) + 9, 5, r"holes\[0\] must be a list of points"),
        (SQUARE, [[(1e-15, 13), (9, 23), (15, 7)]], 5, "within 1e-15 of touching"),
        (SQUARE, [], 0, "size must be"),
        (SQUARE, [], 1e-4, "size=0.0001 is too small"),
    ],
)
def test_bad_polygons_are_refused(outline, holes, size, message):
    with pytest.raises(ValueError, match=message):
        Mesh.from_polygon(outline, holes, size=size)
