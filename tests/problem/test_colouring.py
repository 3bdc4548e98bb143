import numpy as np
import pytest

from gputv import Graph
from gputv._problem.graphs.colouring import colour_edges, colour_in_python
from tests.problem.specimens import specimen


def hubs_sharing_leaves():
    rng = np.random.default_rng(0)
    return np.concatenate(
        [rng.integers([0, 5], [5, 900], (3000, 2)) * 7 % 900, rng.integers(0, 900, (2000, 2))]
    )


EDGES = {
    **{kind: specimen(kind)[0] for kind in ("random", "dense", "star", "ring", "untidy")},
    "large clique": np.stack(np.triu_indices(150, 1), axis=1),
    "hubs": hubs_sharing_leaves(),
}


@pytest.mark.parametrize("kind", EDGES)
def test_the_colouring_is_proper_economical_and_stored_in_order(kind):
    graph = Graph(EDGES[kind])
    meetings = graph.edges * np.int64(graph.n_edges) + graph.colours[:, None]
    assert len(np.unique(meetings)) == 2 * graph.n_edges
    assert np.all(np.isin(np.diff(graph.colours), (0, 1)))
    assert graph.colours[-1] + 1 < 2 * np.bincount(graph.edges.ravel()).max()


@pytest.mark.parametrize("kind", EDGES)
@pytest.mark.parametrize("dtype", [np.int32, np.int64])
def test_each_edge_takes_the_lowest_free_colour(kind, dtype):
    graph = Graph(EDGES[kind])
    tails, heads = np.random.default_rng(0).permutation(graph.edges).T.astype(dtype, order="C")
    used, expected = [set() for _ in range(graph.n_vertices)], []
    for tail, head in zip(tails, heads, strict=True):
        taken = used[tail] | used[head]
        expected.append(min(set(range(len(taken) + 1)) - taken))
        used[tail].add(expected[-1])
        used[head].add(expected[-1])
    assert colour_edges(tails, heads, graph.n_vertices).tolist() == expected
    assert colour_in_python(tails, heads, graph.n_vertices).tolist() == expected


def test_a_star_needs_a_colour_for_each_edge():
    leaves = np.arange(1, 100_001)
    graph = Graph(np.stack([0 * leaves, leaves], axis=1))
    assert np.array_equal(graph.colours, leaves - 1)
