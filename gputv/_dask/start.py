"""Starts from what was solved before: an earlier result, or a state of another release."""

from dataclasses import replace

import dask.array as da

from gputv._backends.reference.iteration import confine
from gputv._base.arrays import Array, namespace
from gputv._base.result import Result
from gputv._dask.block import Patch, Volume, assemble
from gputv._dask.store import Field, Held, Pass, Store
from gputv._plan import exchange
from gputv._plan.layout import Layout
from gputv._solvers.start import settle


def warm_start(volume: Volume, store: Store, init: Result, x: da.Array, dual: da.Array) -> Field:
    """The feasible state nearest to an earlier result."""
    tiling, sources, work = volume.tiling, (Field.of(x), Field.of(dual)), Pass("reading init")
    for block in tiling.blocks:
        work.add(_gather, tiling.layout_of(block), *(work.read(s, block) for s in sources))
    given, work = store.keep("init", work), Pass("starting")
    bare = replace(init, x=None, dual=None)
    for block in tiling.blocks:
        # Without a margin, the links between blocks would count as absent.
        pieces = work.read_pieces(given, tiling.window(block, 1).pieces, size=0)
        volume.visit(work, block, 1, None, _warm, bare, pieces)
    return store.round(lambda: work, len(tiling.blocks))


def _gather(layout: Layout, x: Array, dual: Array) -> Held:
    parts = [layout.gather(dual[index, ...]) for index in range(dual.shape[0])]
    return layout.gather(x), namespace(dual).stack(parts)


def _warm(patch: Patch, init: Result, pieces: list[Held]) -> Held:
    x, dual = (assemble(pieces, index, patch.window) for index in (0, 1))
    layout = Layout(tuple(x.shape), tuple(range(2, x.ndim)), 1)
    init = replace(init, x=x, dual=dual)
    patch.state = exchange.warm_start(patch.problem, layout, init, patch.backend)
    settle(patch.problem, patch.state)
    return patch.held()


def feasible_start(volume: Volume, store: Store, state: Field) -> Field:
    """The feasible state nearest to any other."""
    work = volume.visit_all("starting", 1, state, _feasible)
    return store.round(lambda: work, len(volume.tiling.blocks))


def _feasible(patch: Patch) -> Held:
    problem, state = patch.problem, patch.state
    state.primal[...] = confine(problem, state.primal)
    state.dual[...] = patch.variation.project(state.dual, problem.radius)
    return patch.held()
