"""Starts from what was solved before: an earlier result, or a state of another revision."""

from dataclasses import replace

import dask.array as da

from gputv._base.arrays import Array, namespace
from gputv._base.result import Result
from gputv._dask.block import Block, Volume, assemble
from gputv._dask.store import Field, Held, Pass, Store
from gputv._plan import exchange
from gputv._plan.layout import Layout
from gputv._solvers.start import solve_zero_weights


def warm_start(volume: Volume, store: Store, init: Result, x: da.Array, dual: da.Array) -> Field:
    """The feasible state nearest to an earlier result."""
    chunking, sources, work = volume.chunking, (Field.of(x), Field.of(dual)), Pass("reading init")
    for block in chunking.blocks:
        work.add(_gather, chunking.layout_of(block), *(work.read(s, block) for s in sources))
    given, work = store.keep("init", work), Pass("starting")
    bare = replace(init, x=None, dual=None)
    for block in chunking.blocks:
        # Without a halo, the links between blocks would count as absent.
        pieces = work.read_pieces(given, chunking.window(block, 1).pieces, size=0)
        volume.visit(work, block, 1, None, _warm, bare, pieces)
    return store.round(lambda: work, len(chunking.blocks))


def _gather(layout: Layout, x: Array, dual: Array) -> Held:
    parts = [layout.gather(dual[index, ...]) for index in range(dual.shape[0])]
    return layout.gather(x), namespace(dual).stack(parts)


def _warm(block: Block, init: Result, pieces: list[Held]) -> Held:
    x, dual = (assemble(pieces, index, block.window) for index in (0, 1))
    layout = Layout(tuple(x.shape), tuple(range(2, x.ndim)), 1)
    init = replace(init, x=x, dual=dual)
    block.state = exchange.warm_start(block.problem, layout, init, block.backend)
    solve_zero_weights(block.problem, block.state)
    return block.held()


def feasible_start(volume: Volume, store: Store, state: Field | None) -> Field:
    """The feasible state nearest to any other."""
    work = volume.visit_all("starting", 1, state, _feasible)
    return store.round(lambda: work, len(volume.chunking.blocks))


def _feasible(block: Block) -> Held:
    problem, state = block.problem, block.state
    state.primal[...] = problem.confine(state.primal)
    state.dual[...] = block.regularizer.project(state.dual, problem.radius)
    return block.held()
