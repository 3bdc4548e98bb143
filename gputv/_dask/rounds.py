"""The backend whose steps are rounds of Dask tasks, so that the ordinary loop runs on blocks.

An iteration's steps depend only on its number, and it reaches `sides` sites. A block with a wide
enough halo therefore runs several iterations alone, and its core is then exactly what the whole
volume would hold. The gap is a sum over sites, which each block takes over its core.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gputv._backends.base import Backend, Steps
from gputv._backends.reference.iteration import Iteration, Schedule
from gputv._base.arrays import Host
from gputv._base.options import Control
from gputv._dask.block import Block, Volume, of_items
from gputv._dask.chunking import halo_for
from gputv._dask.store import Field, Pass, Store
from gputv._plan import exchange
from gputv._problem.certificate import Region, Sums
from gputv._problem.problem import Problem, State
from gputv._solvers import loop
from gputv._solvers.loop import Run

# A block's way to a GPU and back, in iterations: about the ratio of its memory's speed to PCIe's.
_COMMUTE = 40.0


@dataclass
class Rounds(Backend):
    """The backend, and its iteration. It holds the state: the loop's is a stand-in."""

    volume: Volume
    store: Store
    state: Field | None = None  # None is the cold start
    label: str = "iterations"
    device: str = "dask"

    def __post_init__(self) -> None:
        self.depth = 0
        self.sides = self.volume.problem.grid.sides
        self.ran_on, self.fused = "cpu", False
        self._iterations = 0

    def start(self, control: Control, spent: int) -> Run:
        self._iterations = spent
        return loop.start(self.volume.problem, self, control, spent)

    def bind(self, problem: Problem) -> Steps:
        return _RoundSteps(problem, self)

    def set_schedule(self, schedule: Schedule) -> None:
        self._schedule = schedule

    def advance(self, state: State, first: int, count: int) -> None:
        blocks = len(self.volume.chunking.blocks)
        # The journal keeps the depth, since a job may be resumed on another device.
        self.depth = self.depth or int(self.store.recorded(self._best_depth))
        # As few rounds as the depth allows, of nearly equal lengths.
        for left in range(math.ceil(count / self.depth), 0, -1):
            length = count // left
            self.state = self.store.round(partial(self._round, first, length), blocks)
            self._iterations += length
            first, count = first + length, count - length

    def _best_depth(self) -> int:
        volume = self.volume
        exchange = self.store.exchange + _COMMUTE * (self.ran_on != "cpu" and volume.on_host)
        return volume.chunking.depth(
            self.sides, exchange, volume.data.remote, self.store.largest_window
        )

    def _round(self, first: int, count: int) -> Pass:
        volume = self.volume
        work = Pass(f"{self.label} {self._iterations + 1}-{self._iterations + count}")
        for block in volume.chunking.blocks:
            schedule = of_items(self._schedule, volume.chunking.items(block))
            if np.any(schedule.active):
                halo = halo_for(count, self.sides)
                volume.visit(work, block, halo, self.state, Block.advanced, schedule, first, count)
            else:
                volume.visit(work, block, 0, self.state, Block.held)
        return work

    def gap_sums(self, returned: Any = None) -> Sums:
        """The sums of the stored state, or of its values as they are `returned` in a dtype."""
        volume = self.volume
        work = volume.visit_all("checking", 1, self.state, _gap_sums, returned)
        total = np.zeros((len(Sums._fields), volume.problem.items))
        for block, (sums, *where) in enumerate(self.store.collect(work)):
            total[:, volume.chunking.items(block)] += sums
            if block == 0:
                self.ran_on, self.fused = where
        return Sums(*total)


class _RoundSteps(Steps):
    backend: Rounds

    def gap(self, state: State, region: Region | None = None) -> Sums:
        return Sums(*self.backend.store.recorded(self.backend.gap_sums))

    def iteration(self) -> Iteration:
        return self.backend


def _gap_sums(block: Block, returned: Any) -> tuple[Host, str, bool]:
    problem, state, backend = block.problem, block.state, block.backend
    if returned is not None:
        exchange.round_as_returned(problem, state.primal, returned, backend)
    steps = backend.bind(problem)
    steps.iteration()  # only to learn whether it is fused
    return np.stack(steps.gap(state, block.window.core)), backend.device, steps.fused
