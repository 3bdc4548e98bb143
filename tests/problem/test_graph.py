import pickle

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import distance_matrix

from gputv import Graph


def as_dict(graph):
    return dict(zip(map(tuple, graph.edges.tolist()), graph.weights.tolist(), strict=True))


def test_repeated_edges_add_and_loops_and_zero_weights_go():
    graph = Graph([(0, 1), (1, 0), (2, 2), (3, 1), (0, 3)], weights=[1, 2, 5, 0.5, 0])
    assert as_dict(graph) == {(0, 1): 3, (1, 3): 0.5}
    assert (graph.n_vertices, graph.n_edges) == (4, 2)


@pytest.mark.parametrize("edges", [[], np.empty((0, 2)), [(1, 1)]])
def test_a_graph_may_have_no_edges(edges):
    graph = Graph(edges, 3)
    assert (graph.n_vertices, graph.edges.shape, graph.weights.shape) == (3, (0, 2), (0,))
    assert repr(graph) == "Graph(3 vertices, 0 edges, 0 colours)"


def test_edges_may_come_from_a_set_or_an_iterator():
    assert as_dict(Graph({(0, 1)})) == as_dict(Graph(zip([0], [1], strict=True))) == {(0, 1): 1}


@pytest.mark.parametrize("dtype", ["u1", "i2", ">i4", "u8"])
def test_any_integer_type_and_layout_serves(dtype):
    edges = np.array([[0, 127, 3], [127, 5, 0]], dtype).T
    assert as_dict(Graph(edges)) == {(0, 127): 1, (5, 127): 1, (0, 3): 1}


def test_a_graph_shares_nothing_with_its_arguments_and_cannot_be_changed():
    edges, weights = np.array([[0, 1], [1, 2]], np.int32), np.array([1.0, 2.0])
    graph = Graph(edges, weights=weights)
    edges[:], weights[:] = 0, 0
    assert as_dict(graph) == {(0, 1): 1, (1, 2): 2}
    for array in (graph.edges, graph.weights):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 7


def test_a_graph_survives_pickling():
    graph = Graph.grid((3, 4), spacing=(1, 2))
    assert as_dict(pickle.loads(pickle.dumps(graph))) == as_dict(graph)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: Graph([(0, 1), (1, 3)], 3), ValueError, r"edges\[1\] is \[1, 3\].*n_vertices=3"),
        (lambda: Graph([(0, -1)]), ValueError, r"edges\[0\] is \[0, -1\].*0 or more"),
        (lambda: Graph([(0, 2**32)], 5), ValueError, "4294967296"),
        (lambda: Graph(np.uint64([(0, 2**63)])), MemoryError, "renumber.*unique"),
        (lambda: Graph([(0.0, 1.5)]), TypeError, "integer vertex indices, not float64"),
        (lambda: Graph([(0, 1, 2)]), ValueError, r"shape \(m, 2\).*\(1, 3\)"),
        (lambda: Graph(sparse.eye_array(2)), TypeError, "from_scipy"),
        (lambda: Graph(nx.path_graph(2)), TypeError, "from_networkx"),
        (lambda: Graph([(0, 1)], 2.0), TypeError, "n_vertices.*2.0"),
        (lambda: Graph([], -1), ValueError, "n_vertices.*-1"),
        (lambda: Graph([(0, 1)], weights=[-2]), ValueError, "weights.*at least 0.*-2"),
        (lambda: Graph([(0, 1)], weights=np.nan), ValueError, "weights.*finite.*nan"),
        (lambda: Graph([(0, 1)] * 2, weights=1e308), ValueError, "repeated edges.*inf"),
        (lambda: Graph([(0, 1)], weights=[1, 2]), ValueError, r"weights.*\(2,\).*1 edges"),
        (lambda: Graph([(0, 1)], weights=[1j]), TypeError, "weights.*complex"),
        (lambda: Graph(np.ma.masked_equal([(0, 1), (1, 2)], 2)), ValueError, "edges.*masked"),
        (lambda: Graph([(0, 1)], weights=np.ma.masked_all(1)), ValueError, "weights.*masked"),
        (lambda: Graph.from_scipy(np.ones((2, 3))), ValueError, r"square.*\(2, 3\)"),
        (lambda: Graph.from_scipy([[0, 1], [-1, 0]]), ValueError, "matrix.*-1"),
        (lambda: Graph.from_networkx([(0, 1)]), TypeError, "NetworkX graph, not list"),
        (lambda: Graph.from_networkx(nx.Graph([(0, 1, {"weight": -1})])), ValueError, "'weight'"),
        (lambda: Graph.grid((2, -1)), ValueError, "shape.*-1"),
        (lambda: Graph.grid((2, 2), spacing=(1, 0)), ValueError, "spacing.*above 0; got 0"),
        (lambda: Graph.grid(4, boundary="dirichlet"), ValueError, "'periodic'; got 'dirichlet'"),
        (lambda: Graph.knn(np.eye(3), 3), ValueError, "k must be less.*3"),
        (lambda: Graph.knn(np.eye(3), 0), ValueError, "k must be.*at least 1"),
        (lambda: Graph.knn([0, np.nan, 1], 1), ValueError, "points.*finite"),
        (lambda: Graph.from_faces([(0, 1)]), ValueError, "faces.*3 or more"),
        (lambda: Graph.from_faces([(0, 1, 4)], 4), ValueError, r"faces\[0\].*n_vertices=4"),
    ],
)
def test_bad_input_is_named(build, error, message):
    with pytest.raises(error, match=message):
        build()


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.coo_matrix, sparse.lil_array, np.array])
@pytest.mark.parametrize("part", [np.array, np.triu, np.tril])
@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_a_symmetric_matrix_or_half_of_it_counts_each_edge_once(kind, part, dtype):
    matrix = np.array([[9, 200, 0, 0], [200, 0, 3, 0], [0, 3, 0, 0], [0, 0, 0, 0]], dtype)
    graph = Graph.from_scipy(kind(part(matrix)))
    assert (as_dict(graph), graph.n_vertices) == ({(0, 1): 200, (1, 2): 3}, 4)


def test_duplicate_entries_add_and_the_heavier_direction_counts():
    matrix = sparse.coo_array(([1, 2, 2.5], ([0, 0, 1], [1, 1, 0])), shape=(2, 2))
    assert as_dict(Graph.from_scipy(matrix)) == {(0, 1): 3}
    assert matrix.nnz == 3


@pytest.mark.parametrize(
    ("kind", "expected"), [(nx.Graph, 2), (nx.DiGraph, 4), (nx.MultiGraph, 6), (nx.MultiDiGraph, 4)]
)
def test_networkx_vertices_keep_their_order(kind, expected):
    source = kind()
    source.add_nodes_from(["z", "a", ("m", 1), "alone"])
    source.add_edge("z", "a", cost=4)
    source.add_edge("a", "z", cost=2)
    source.add_edge("a", ("m", 1))
    graph = Graph.from_networkx(source, "cost")
    assert (as_dict(graph), graph.n_vertices) == ({(0, 1): expected, (1, 2): 1}, 4)


@pytest.mark.parametrize("shape", [(5,), (4, 3), (1, 2), (3, 2, 5)])
@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
def test_a_grid_graph_has_the_anisotropic_variation(shape, boundary):
    image = np.random.default_rng(0).random(shape)
    spacing = (3, 1, 0.5)[: len(shape)]
    graph = Graph.grid(shape, spacing=spacing, boundary=boundary)
    expected = sum(
        np.abs(
            np.diff(image, axis=k) if boundary == "neumann" else np.roll(image, 1, k) - image
        ).sum()
        / step
        for k, step in enumerate(spacing)
    )
    differences = np.diff(image.ravel()[graph.edges], axis=1)[:, 0]
    assert graph.weights @ np.abs(differences) == pytest.approx(expected)


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_nearest_neighbours_match_a_search_of_all_pairs(unit):
    points = np.random.default_rng(0).random((50, 3))
    nearest = np.argsort(distance_matrix(points, points), axis=1)[:, 1:5].tolist()
    expected = {(min(i, j), max(i, j)): 1 for i, row in enumerate(nearest) for j in row}
    assert as_dict(Graph.knn(unit * points, 4)) == expected


def test_coincident_points_each_get_k_neighbours():
    graph = Graph.knn(np.zeros((20, 2)), 3)
    assert np.bincount(graph.edges.ravel(), minlength=20).min() >= 3


def test_faces_share_their_sides():
    tetrahedron = Graph.from_faces([(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)])
    assert as_dict(tetrahedron) == {(i, j): 1 for j in range(4) for i in range(j)}
    quads = Graph.from_faces([(0, 1, 4, 3), (1, 2, 5, 4)])
    assert as_dict(quads) == as_dict(Graph.grid((2, 3)))
