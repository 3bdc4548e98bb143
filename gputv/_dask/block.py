"""A task's view of the problem: one block, with a halo from its neighbours."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gputv._backends import devices
from gputv._backends.base import Backend, Conversion
from gputv._backends.cpu import CpuBackend
from gputv._backends.device_memory import in_turn
from gputv._backends.reference.iteration import Schedule
from gputv._backends.transfer import Restore, moved_beside, run_placed
from gputv._base.arrays import Array, Host, along
from gputv._base.options import Placement
from gputv._base.subnormals import assign
from gputv._dask.chunking import Chunking, Window, lengths
from gputv._dask.store import Field, Held, Pass
from gputv._plan.weight_map import scaled_map
from gputv._problem.problem import Problem, State
from gputv._problem.regularizers.grid import GridRegularizer
from gputv._solvers.start import cold_start

Record = TypeVar("Record")


@dataclass
class Block:
    """An ordinary problem on the sites of a window. Only the core's values are the volume's."""

    problem: Problem
    state: State
    backend: Backend
    window: Window
    back: Restore

    @property
    def regularizer(self) -> GridRegularizer:
        return self.problem.grid

    def core(self, array: Array) -> Array:
        return array[..., *self.window.core]

    def near(self, array: Array) -> Array:
        """An array on the block's device."""
        return moved_beside(array, self.problem.data)

    def advanced(self, schedule: Schedule, first: int, count: int) -> Held:
        """What is `held` after `count` iterations, from the one numbered `first`."""
        iteration = self.backend.bind(self.problem).iteration()
        iteration.set_schedule(schedule)
        iteration.advance(self.state, first, count)
        return self.held()

    def held(self) -> Held:
        """The core of the state, on the device that the data came from."""
        whole = lengths(self.window.core) == self.window.sites
        arrays = self.state.primal, self.state.dual
        return tuple(self.back(a if whole else self.backend.load(self.core(a))) for a in arrays)


@dataclass(frozen=True)
class Volume:
    """The whole problem. Its `data` holds the values, and `problem.data` only their shape."""

    problem: Problem
    chunking: Chunking
    data: Field
    placement: Placement
    on_host: bool  # whether the blocks rest in NumPy arrays between their tasks
    centred: bool = False  # whether `data` is in the solvers' units already
    map_factor: Host | None = None  # with a weight map, what brings its blocks into 0..1

    def visit(
        self,
        work: Pass,
        block: int,
        halo: int,
        state: Field | None,
        action: Callable[..., Any],
        *arguments: Any,
    ) -> None:
        """Add ``action(block, *arguments)`` to a pass. No `state` stands for the cold start."""
        window, items = self.chunking.window(block, halo), self.chunking.items(block)
        problem = of_items(replace(self.problem, data=None, weight_map=None), items)
        problem = replace(
            problem,
            scaling=of_items(problem.scaling, items),
            regularizer=replace(problem.grid, sites=window.sites),
        )
        size = int(np.prod(self.chunking.layout_of(block).shape))
        data, held = (
            None if source is None else work.read_pieces(source, window.pieces, size)
            for source in (self.data, state)
        )
        outline = _Outline(
            problem, window, self.placement, self.on_host, self.centred, self.problem.data.dtype
        )
        if self.map_factor is not None:
            outline = replace(outline, map_factor=self.map_factor[items])
        work.add(_on_block, outline, data, held, action, *arguments)

    def visit_all(
        self, label: str, halo: int, state: Field | None, action: Callable[..., Any], *given: Any
    ) -> Pass:
        """A pass that visits every block with the same arguments."""
        work = Pass(label)
        for block in self.chunking.blocks:
            self.visit(work, block, halo, state, action, *given)
        return work


@dataclass(frozen=True)
class _Outline:
    """What a task needs to build its block, apart from the arrays."""

    problem: Problem
    window: Window
    placement: Placement
    on_host: bool
    centred: bool
    dtype: Any
    map_factor: Host | None = None

    @property
    def size(self) -> int:
        """The bytes that iterating takes on a GPU: the data, and two primals with their duals."""
        state = math.prod(self.window.sites) + math.prod(self.problem.grid.dual_shape)
        values = math.prod(self.window.sites) * (1 if self.map_factor is None else 2) + 2 * state
        return int(values * self.problem.scaling.offset.size * self.dtype.itemsize)


def of_items(record: Record, items: NDArray[np.intp]) -> Record:
    """A dataclass whose arrays have a row for each item, for some of the items."""
    values = {field.name: getattr(record, field.name) for field in fields(record)}  # type: ignore[arg-type]
    rows = {name: v[items] for name, v in values.items() if isinstance(v, np.ndarray) and v.ndim}
    return replace(record, **rows)  # type: ignore[type-var]


def stand_in(shape: tuple[int, ...], dtype: Any) -> Array:
    """An array that has a shape and a dtype, and takes no memory."""
    return np.broadcast_to(np.zeros((), dtype), shape)


def _on_block(
    outline: _Outline,
    data: Sequence[Held],
    held: Sequence[Held] | None,
    action: Callable[..., Any],
    *arguments: Any,
) -> Any:
    window, scaling, size = outline.window, outline.problem.scaling, outline.size

    def job(values: Array, backend: Backend, back: Restore) -> Any:
        if not outline.centred:
            backend.rescale(values, Conversion(1 / scaling.scale, after=scaling.shift))
        problem = replace(outline.problem, data=values)
        if outline.map_factor is not None:
            weights = moved_beside(assemble(data, 1, window), values)
            parts = scaled_map(weights, outline.map_factor, values.dtype, backend)
            problem = replace(problem, weight_map=parts)
        if held is None:
            state = cold_start(problem, backend)
        else:
            parts = (assemble(held, k, window, values.dtype) for k in (0, 1))
            state = State(*(moved_beside(part, values) for part in parts))
        block = Block(problem, state, backend, window, back)
        _seal(block)
        return action(block, *arguments)

    def task() -> Any:
        return run_placed(assemble(data, 0, window, outline.dtype), outline.placement, job, size)

    # A window of CuPy chunks takes the GPU's memory from the moment that it is assembled.
    return task() if outline.on_host else in_turn(devices.current(), size, task)


def assemble(blocks: Sequence[Held], index: int, window: Window, dtype: Any = None) -> Array:
    """One of the arrays that the blocks hold, on the window's sites. Files open one at a time."""
    whole = None
    for held, piece in zip(blocks, window.pieces, strict=True):
        array = held[index]
        outer, sites = array.shape[: -len(window.sites)], array.shape[-len(window.sites) :]
        if whole is None:
            backend = CpuBackend(threads=1) if isinstance(array, np.ndarray) else Backend()
            whole = backend.empty((*outer, *window.sites), array, dtype)
        # On a cluster the piece may have been cut out already; see `Pass.read_pieces`.
        is_cut = sites == lengths(piece.source)
        part = array if is_cut else array[..., *piece.source]
        assign(whole[..., *piece.target], moved_beside(part, whole))
    return whole


def _seal(block: Block) -> None:
    """Zero the dual on the links that leave the window, as the steps expect.

    Only the outermost sites of a halo are touched, never the core.
    """
    regularizer, window = block.regularizer, block.window
    if regularizer.periodic:
        return
    for index, part in enumerate(regularizer.split(block.state.dual)):
        forward = index < regularizer.dims
        for axis, (core, cut) in enumerate(zip(window.core, window.cut, strict=True)):
            has_margin = core.stop < window.sites[axis] if forward else core.start > 0
            if cut[forward] and has_margin:
                part[along(part.ndim, axis + 2, -1 if forward else 0)] = 0.0
