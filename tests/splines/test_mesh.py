import pickle

import numpy as np
import pytest

from gputv import Mesh
from tests.splines.scenes import L_SHAPE, angles, assert_tiles, edges_of, l_mesh

SQUARE = [(0, 0), (0, 2), (2, 0), (2, 2)]
HALVES = [(0, 1, 2), (1, 2, 3)]


def test_triangles_may_have_either_orientation():
    assert Mesh(SQUARE, HALVES).areas.tolist() == [2, 2]


def test_mesh_owns_its_arrays():
    vertices = np.array(SQUARE, float)
    mesh = Mesh(vertices, HALVES)
    vertices[0] = 9
    assert mesh.vertices[0].tolist() == [0, 0]
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(mesh)).vertices[0] = 9


@pytest.mark.parametrize(
    ("vertices", "triangles", "message"),
    [
        ([(0, 0), (0.1, 0.3), (0.2, 0.6)], [(0, 1, 2)], r"triangles\[0\] is degenerate"),
        (SQUARE, [(0, 1, 2), (1, 3, 3)], r"triangles\[1\] is degenerate"),
        (SQUARE, [(0, 1, 2), (2, 1, 0)], "overlap"),
        (SQUARE, [(0, 1, 2), (0, 1, 3)], "overlap"),
        ([*SQUARE, (1, 1)], [(0, 1, 2), (1, 4, 3), (4, 2, 3)], "not conforming: vertex 4"),
        ([*SQUARE, (0, 2)], [(0, 1, 2), (4, 2, 3)], "not conforming"),
        ([(0, 0), (0, 9), (9, 0), (1, 1), (1, 2), (2, 1)], [(0, 1, 2), (3, 4, 5)], "conforming"),
        ([(0, 0), (0, 6), (6, 3), (4, 0), (4, 6), (-2, 3)], [(0, 1, 2), (3, 4, 5)], "crosses"),
        (SQUARE, [(0, 1, 4)], "from 0 to 3; got 0 to 4"),
        (SQUARE, [(0, 1, -1)], "from 0 to 3; got -1"),
        (SQUARE, [(0, 1, 2, 3)], r"triangles must have shape \(n, 3\)"),
        (SQUARE, np.empty((0, 3), int), "n >= 1"),
        (np.eye(3), [(0, 1, 2)], r"vertices must have \(row, column\)"),
        ([(0, 0), (0, 1), (np.nan, 0)], [(0, 1, 2)], "vertices must be finite"),
    ],
)
def test_bad_meshes_are_refused(vertices, triangles, message):
    with pytest.raises(ValueError, match=message):
        Mesh(vertices, triangles)


def test_vertex_numbers_must_be_integers():
    with pytest.raises(TypeError, match="integer vertex numbers; got float64"):
        Mesh(SQUARE, [(0, 1, 2.5)])


def test_refine_adds_the_midpoints_and_keeps_the_shapes():
    mesh = l_mesh()
    finer = mesh.refine()
    assert_tiles(finer, L_SHAPE)
    expected = np.vstack([mesh.vertices, edges_of(mesh)[0].mean(axis=1)])
    assert sorted(finer.vertices.tolist()) == sorted(expected.tolist())
    np.testing.assert_allclose(np.sort(finer.areas), np.sort(np.repeat(mesh.areas / 4, 4)))
    np.testing.assert_allclose(np.sort(angles(finer), None), np.sort(angles(mesh).repeat(4)))


def test_repeated_local_refinement_stays_conforming_local_and_well_shaped():
    mesh = coarse = l_mesh()
    for _ in range(8):
        distances = np.linalg.norm(mesh.vertices[mesh.triangles] - 15.5, axis=2).min(axis=1)
        mesh = mesh.refine(distances == 0)
        assert_tiles(mesh, L_SHAPE)
    assert mesh.areas.min() < coarse.areas.max() / 4**8
    assert len(mesh.triangles) < 12 * len(coarse.triangles)
    assert angles(mesh).min() >= angles(coarse).min() / 2


@pytest.mark.parametrize("where", [[0, 1], [True]])
def test_refine_needs_one_flag_for_each_triangle(where):
    with pytest.raises(ValueError, match="one bool for each of the 2 triangles"):
        Mesh(SQUARE, HALVES).refine(where)
