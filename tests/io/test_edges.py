from pathlib import Path

import networkx
import numpy as np
import pytest

from gputv._base.errors import FileError
from gputv._io.dataset import FileWarning
from gputv._io.tables.edges import EdgeOptions, read_edges
from tests.io.trips import read

BARE = "value\n6\n6.3\n13.8\n"
NAMED = "city,value\nBern,6\nZürich,6.3\nChur,13.8\n"
NUMBERED = "id,value\n30,6\n10,6.3\n20,13.8\n"


def edges_of(edges, values, **options):
    path = Path("edges.npy" if isinstance(edges, list) else "edges.csv")
    if isinstance(edges, list):
        np.save(path, edges)
    else:
        path.write_bytes(edges.encode() if isinstance(edges, str) else edges)
    Path("values.csv").write_bytes(values.encode())
    pairs, weights = read_edges(path, read("values.csv"), EdgeOptions(**options))
    return pairs.tolist(), None if weights is None else weights.tolist()


@pytest.mark.parametrize(
    ("edges", "values"),
    [
        ("0,1\n1,2\n", BARE),
        ("# a path\n0 1\n1 2\n", BARE),
        ("0.000e+00 1.000e+00\n1.000e+00 2.000e+00\n", BARE),
        ("Roads\n\nfirst;second\n0;1\n\n1;2\n", BARE),
        ("target,source\n1,0\n2,1\n", BARE),
        ("0,1\n1,2\n", NAMED),
        ("Bern,Zürich\nZürich,Chur\n", NAMED),
        ("Bern Zürich\nZürich Chur\n", NAMED),
        ("a,b\nBern,Zürich\nZürich,Chur\n".encode("cp1252"), NAMED),
        ("from\tto\nBern\tZu\N{COMBINING DIAERESIS}rich\nZürich\tChur\n".encode("utf-16"), NAMED),
        ("30,10\n10,20\n", NUMBERED),
        ("1,2\n2,3\n", "node,value\n1,6\n2,6.3\n3,13.8\n"),
    ],
)
def test_a_path(edges, values):
    assert edges_of(edges, values) == ([[0, 1], [1, 2]], None)


@pytest.mark.parametrize(
    ("edges", "options"),
    [
        ("0,1,0.5\n1,2,0.2\n", {}),
        ("source, target, weight\n0, 1, 0.5\n1, 2, 0.2\n", {}),
        ("source;target;Weight\n0;1;0,5\n1;2;0,2\n", {}),
        ("weight,target,source\n0.5,1,0\n0.2,2,1\n", {}),
        ("1,2,0.5\n2,3,0.2\n", {"first_vertex": 1}),
        ("u,v,year,flow\n0,1,1999,0.5\n1,2,2001,0.2\n", {"weight_column": "flow"}),
    ],
)
def test_weights(edges, options):
    assert edges_of(edges, BARE, **options) == ([[0, 1], [1, 2]], [0.5, 0.2])


@pytest.mark.parametrize(
    ("edges", "options"),
    [
        ([[0, 1, 0.5], [1, 2, 0.2]], {}),
        ([[1, 2, 0.5], [2, 3, 0.2]], {"first_vertex": 1, "weight_column": "3"}),
        ([[30, 10, 0.5], [10, 20, 0.2]], {"id_column": "id"}),
    ],
)
def test_an_array_of_edges(edges, options):
    assert edges_of(edges, NUMBERED, **options) == ([[0, 1], [1, 2]], [0.5, 0.2])


@pytest.mark.parametrize(
    ("edges", "options", "message"),
    [
        ([[0, 0.5]], {}, "whole numbers"),
        ([[1, 2], [2, 3]], {}, "row 1: 3 is not a vertex number from 0 to 2.*--first-vertex"),
        ([[10, 0]], {"id_column": "id"}, "row 0: 0 is not in column id"),
        ([[0, 1]], {"weight_column": "3"}, "--edge-weights '3'"),
        ([[0, 1, 5]], {"weight_column": "1"}, "--edge-weights '1'"),
    ],
)
def test_errors_in_an_array(edges, options, message):
    with pytest.raises(FileError, match=message):
        edges_of(edges, NUMBERED, **options)


def test_a_column_of_another_name_is_not_taken_for_weights():
    with pytest.warns(UserWarning, match="column year is not used"):
        assert edges_of("u,v,year\n0,1,1999\n", BARE) == ([[0, 1]], None)


@pytest.mark.parametrize(
    ("edges", "values", "message"),
    [
        ("1,2\n2,3\n", BARE, "line 2, column 2: '3' is not a vertex number from 0 to 2.*--first"),
        ("0,1\n-1,2\n", BARE, "line 2, column 1: '-1'"),
        ("0,1\n1.5,2\n", BARE, "'1.5'"),
        ("0,1\n2\n", BARE, "line 2, column 2: ''"),
        ("Bern,Basel\nBern,Chur\n", NAMED, "line 1, column 2: 'Basel' is not in column city"),
        ("0,1\n1,2\n", NUMBERED, "'0' is not in column id"),
        ("1,2\n", "id,value\n1,6\n2,7\n1,8\n", "label '1' twice"),
        ("0,1,1\n1,2,-1\n", BARE, "line 2, column 3: '-1' is not an edge weight"),
        ("0,1,1\n1,2,\n", BARE, "line 2, column 3: '' is not an edge weight"),
        ("u,v,w\n0,1,0,5\n", BARE, "more cells than the header"),
        ("source,target\n", BARE, "no edges"),
    ],
)
def test_errors_name_the_line(edges, values, message):
    with pytest.raises(FileError, match=message):
        edges_of(edges, values)


def test_a_smoothed_column_that_may_hold_the_labels_is_pointed_out():
    values = "gauge,level\n3,0\n1,10\n2,20\n7,30\n"
    with pytest.warns(FileWarning, match="column gauge is smoothed.*--id-column"):
        assert edges_of("1,2\n2,3\n", values)[0] == [[1, 2], [2, 3]]


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("weight", [0.5, np.float64(1.234), 1e-5, 2])
def test_networkx_writes_attributes_as_dictionaries(delimiter, weight):
    graph = networkx.Graph([("Bern", "Zürich", {"by": "rail, 2", "weight": weight, "km": 95})])
    graph.add_edge("Zürich", "Chur")
    text = "\n".join(networkx.generate_edgelist(graph, delimiter))
    assert edges_of(text, NAMED) == ([[0, 1], [1, 2]], [weight, 1])
    assert edges_of(text, NAMED, weight_column="km")[1] == [95, 1]


def test_dictionaries_without_usable_weights():
    assert edges_of("0 1 {}\n1 2 {}\n", BARE) == ([[0, 1], [1, 2]], [1, 1])
    with pytest.warns(FileWarning, match="km is not used"):
        edges_of("0 1 {'km': 3}\n1 2 {}\n", BARE)
    with pytest.raises(FileError, match="no attribute: it has km"):
        edges_of("0 1 {'km': 3}\n1 2 {}\n", BARE, weight_column="cost")
    with pytest.raises(FileError, match=r"line 2.*heavy"):
        edges_of("0 1 {}\n1 2 {'weight': 'heavy'}\n", BARE)
