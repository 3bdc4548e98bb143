"""Passes over the blocks: each is one Dask graph, run by whichever scheduler is active."""

# Most of Dask has no annotations.
# mypy: allow-untyped-calls

import math
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import dask.array as da
import numpy as np
from dask.callbacks import Callback
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef

from gputv._base.arrays import Array, device_of, gpu_of, namespace
from gputv._dask.chunking import Chunking, Chunks, Piece, Slices, lengths

Held: TypeAlias = Sequence[Array]
"""The arrays that a field holds for one block."""

# Sending a whole block costs less than scheduling a task to cut a piece from it, up to this size.
_SMALL_BLOCK = 2**16


@dataclass(frozen=True)
class Field:
    """For each block, something that a task receives as that block's value."""

    values: Sequence[Any]
    graph: HighLevelGraph | None = None
    remote: bool = False  # whether reading a neighbour may cross the network

    @classmethod
    def of(cls, array: da.Array) -> "Field":
        """An array's chunks, which are computed whenever they are read."""
        chunks = array.to_delayed().ravel()
        return cls([TaskRef(chunk.key) for chunk in chunks], chunks[0].__dask_graph__())


class Pass:
    """Collects a call for each block in turn, and the graphs of the fields that they read."""

    def __init__(self, label: str) -> None:
        self.label = label
        self.name = f"gputv-{label.split()[0]}-{uuid.uuid4().hex}"
        self.calls: list[tuple[Callable[..., Any], tuple[Any, ...]]] = []
        self._cuts: dict[Any, Task] = {}
        self._graphs: dict[int, HighLevelGraph] = {}

    @classmethod
    def over(cls, label: str, source: Field, function: Callable[..., Any], *given: Any) -> "Pass":
        """A pass of ``function(value, *given)`` for the value of each block of a field."""
        work = cls(label)
        for block in range(len(source.values)):
            work.add(function, work.read(source, block), *given)
        return work

    def add(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.calls.append((function, arguments))

    def read(self, source: Field, block: int) -> Any:
        """An argument that stands for the block's value."""
        if source.graph is not None:
            self._graphs[id(source.graph)] = source.graph
        return source.values[block]

    def read_pieces(self, source: Field, pieces: Sequence[Piece], size: int) -> Any:
        """An argument that stands for the blocks of `pieces`, which have about `size` elements.

        On a cluster a piece is cut where its block lives, so that only the halo travels.
        """
        values = []
        largest = max(math.prod(lengths(piece.source)) for piece in pieces)
        for piece in pieces:
            value = self.read(source, piece.block)
            if source.remote and size > _SMALL_BLOCK and math.prod(lengths(piece.source)) < largest:
                key = (self.name.replace("gputv", "gputv-halo", 1), len(self._cuts))
                self._cuts[key] = Task(key, _call, _cut, value, piece.source)
                value = TaskRef(key)
            values.append(value)
        return List(*values)

    def array(self, chunks: Chunks | None = None, meta: Array | None = None) -> da.Array:
        """The calls as the chunks of a lazy array; by default a row of arbitrary values."""
        chunks = ((1,) * len(self.calls),) if chunks is None else chunks
        tasks = dict(self._cuts)
        places = np.ndindex(*map(len, chunks))
        for place, (function, arguments) in zip(places, self.calls, strict=True):
            tasks[self.name, *place] = Task((self.name, *place), _call, function, *arguments)
        graph = _on_top(self.name, tasks, self._graphs.values())
        return da.Array(graph, self.name, chunks, meta=np.empty(0) if meta is None else meta)


def _on_top(name: str, tasks: dict[Any, Task], graphs: Iterable[HighLevelGraph]) -> HighLevelGraph:
    below = HighLevelGraph.merge(*graphs)
    return HighLevelGraph(
        {**below.layers, name: tasks}, {**below.dependencies, name: set(below.layers)}
    )


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    """A task's thread starts on GPU 0, so this goes to that of the first CuPy array it is given."""
    with device_of(next(_cupy_arrays(arguments), None) if "cupy" in sys.modules else None):
        return function(*arguments)


def _cupy_arrays(values: Sequence[Any]) -> Iterator[Array]:
    for value in values:
        if type(value) in (list, tuple):
            yield from _cupy_arrays(value)
        elif gpu_of(value) is not None:
            yield value


def _cut(held: Held, sites: Slices) -> tuple[Array, ...]:
    return tuple(namespace(array).asarray(array[..., *sites], copy=True) for array in held)


@dataclass
class Journal:
    """How far a solve has come: its finished rounds, and what it had measured before the last.

    A solve is a function of these measurements. To resume, it runs again from the top, is told
    them, and skips the rounds: that leaves the solver and the stopping criterion as they were.
    """

    rounds: int = 0
    measured: list[Any] = field(default_factory=list)


def state_name(rounds: int) -> str:
    """Two names take turns."""
    return "odd" if rounds % 2 else "even"


class Store:
    """Keeps fields in the scheduler's memory: this process's, or that of a cluster's workers."""

    exchange = 4.0
    """What reading a window and writing its core cost, in iterations."""

    largest_window = math.inf
    """The most elements that a block may have with its halo."""

    scheduling: Mapping[str, Any] = {}
    """Dask's arguments for computing a pass, if the active scheduler is not to decide."""

    def __init__(self, progress: bool = False) -> None:
        self.journal = Journal()
        self.progress = progress
        self.status = ""
        self._bar: Any = None
        self._rounds = self._measured = 0

    def keep(self, name: str, work: Pass, *, lasting: bool = False) -> Field:
        """Run a pass whose calls return `Held` arrays, in the place of the last field so named.

        A `lasting` field is written only once, so a resumed solve may find it there.
        """
        return self._run(work)

    def collect(self, work: Pass) -> list[Any]:
        """Run a pass whose calls return small values, and fetch them."""
        done, name = self._run(work), f"{work.name}-all"
        assert done.graph is not None
        graph = _on_top(name, {name: Task(name, list, List(*done.values))}, [done.graph])
        return list(Delayed(name, graph).compute(optimize_graph=False, **self.scheduling))

    def round(self, build: Callable[[], Pass], blocks: int) -> Field:
        """The next state, from a pass that may read the last one."""
        self._rounds += 1
        name = state_name(self._rounds)
        if self._rounds <= self.journal.rounds:
            return self.recover(name, blocks)
        state = self.keep(name, build())
        self.journal.rounds = self._rounds
        self.commit()
        return state

    def recorded(self, measure: Callable[[], Array]) -> Array:
        """The next measurement, a small NumPy array."""
        if self._measured == len(self.journal.measured):
            self.journal.measured.append(np.asarray(measure()).tolist())
        self._measured += 1
        return np.array(self.journal.measured[self._measured - 1])

    def commit(self) -> None:
        """Called when the journal describes a finished round, for a store that saves it."""

    def recover(self, name: str, blocks: int) -> Field:
        """A state that an earlier solve has left."""
        raise KeyError(name)

    def inherited(self, chunking: Chunking) -> Field | None:
        """A state on these blocks from a solve that cannot be run again: a start, and no more."""
        return None

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _run(self, work: Pass) -> Field:
        with self._showing(work) as tick:
            array = work.array().persist(optimize_graph=False, **self.scheduling)
            futures = []
            if "distributed" in sys.modules:
                from distributed import as_completed, futures_of

                futures = futures_of(array)
            # Waiting keeps the scheduler's queue at one round, and the progress bar honest.
            for future in as_completed(futures) if futures else ():
                if future.status == "error":
                    future.result()
                tick()
        values = [TaskRef((work.name, block)) for block in range(len(work.calls))]
        return Field(values, array.__dask_graph__(), remote=bool(futures))

    @contextmanager
    def _showing(self, work: Pass) -> Iterator[Callable[[], object]]:
        """Yield what to call for each block that a cluster finishes. A local scheduler calls it."""
        if not self.progress:
            yield lambda: None
            return
        from tqdm import tqdm

        if self._bar is None:
            self._bar = tqdm(unit="block", total=len(work.calls))
        bar = self._bar
        bar.set_description(f"gputv: {work.label}", refresh=False)
        bar.set_postfix_str(self.status, refresh=False)
        bar.reset(len(work.calls))
        with Callback(posttask=lambda key, *_: key[0] == work.name and bar.update()):
            yield bar.update
