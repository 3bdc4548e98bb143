"""Denoise values on the vertices of a graph.

EDGES has two vertices and perhaps a weight in each row. VALUES has a row per vertex. A vertex
is named by its label in the first or id column of VALUES, or else by its row number from 0.
Empty cells are filled in from the neighbours. The table flags describe VALUES, and
--decimal both files.

examples:
  gputv graph edges.csv values.csv smooth.csv --weight 0.5
  gputv graph edges.csv values.csv levels.csv --sigma 0.1 --column level --json
"""

import argparse
from pathlib import Path

import numpy as np

import gputv
from gputv._base.errors import FileError
from gputv._cli import flags, in_memory, options, records, side_files, values
from gputv._cli.in_memory import Outcome
from gputv._cli.plot import convergence
from gputv._io import Dataset
from gputv._io.tables.edges import EdgeOptions, read_edges
from gputv._io.tables.labels import find_labels, in_vertex_order

USAGE = "EDGES VALUES... OUT (--weight W | --sigma S) [options]"
_SHARED = (
    *("weight", "sigma", "rule", "noise", "huber", "bounds", "nan"),
    *("method", "step", "relaxation", "tol", "gap_tol", "max_iter", "check_every"),
    *("device", "fused", "threads"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "edges", type=Path, metavar="EDGES", help="the edge list, as a table or NPY"
    )
    flags.add_files(parser, "VALUES")
    group = parser.add_argument_group("graph")
    naming = group.add_mutually_exclusive_group()
    naming.add_argument("--id-column", metavar="NAME", help="the column of VALUES with the labels")
    naming.add_argument(
        "--first-vertex", type=values.whole, metavar="N", help="vertices are row numbers from N"
    )
    group.add_argument("--edge-weights", metavar="NAME", help="the column of EDGES with weights")
    group.add_argument("--couple", action="store_true", help="the columns share their jumps")
    names = (*_SHARED, "fidelity", *flags.without(flags.FILE_FLAGS, "series", "stack"))
    flags.add_flags(parser, names, required=("weight", "sigma"))


def run(args: argparse.Namespace) -> int:
    return in_memory.run(args, _denoise)


def _denoise(dataset: Dataset, args: argparse.Namespace) -> Outcome:
    if dataset.data.ndim > 2:
        raise FileError(f"the values need one row per vertex, and are {dataset.describe()}")
    count = len(dataset.data)
    with side_files.blaming(f"edges {args.edges}"):
        naming = EdgeOptions(args.id_column, args.first_vertex, args.edge_weights, args.decimal)
        edges, weights = read_edges(args.edges, dataset, naming)
    graph = gputv.Graph(edges, n_vertices=count, weights=weights)
    arguments = options.given(args, _SHARED)
    if args.fidelity:
        trust = side_files.read("--fidelity", args.fidelity)
        labels = find_labels(dataset, args.id_column)
        with side_files.blaming(f"--fidelity {args.fidelity}"):
            fidelity = in_vertex_order(trust, labels)
        arguments["fidelity"] = fidelity.reshape(-1) if fidelity.size == count else fidelity

    table = options.samples(dataset).reshape(count, -1)
    signals = [table] if args.couple else list(table.T)
    results = [gputv.solve_graph(x, graph, progress=args.progress, **arguments) for x in signals]
    worst = records.worst(results)
    record = records.describe(worst) | {"vertices": count, "edges": len(edges)}
    if args.weight is None:
        record["weight"] = np.array([result.weight for result in results])
    denoised = np.column_stack([np.ma.getdata(result.x) for result in results])
    return Outcome(denoised.reshape(dataset.data.shape), record, convergence(worst))
