"""For solvers whose steps take the whole batch: finished items stay as they are."""

from abc import abstractmethod

from gputv._base.arrays import Flags, broadcast_items
from gputv._problem.certificate import Certificate
from gputv._problem.problem import State
from gputv._solvers.base import Solver


class WholeBatchSolver(Solver):
    active: Flags

    def adapt_steps(self, state: State, certificate: Certificate, active: Flags) -> None:
        self.active = active

    @abstractmethod
    def advance_all(self, state: State, count: int) -> None:
        """Run `count` iterations on every item."""

    def advance(self, state: State, count: int) -> None:
        if self.active.all():
            return self.advance_all(state, count)
        before = self.backend.load(state.primal), self.backend.load(state.dual)
        self.advance_all(state, count)
        for array, kept in zip((state.primal, state.dual), before, strict=True):
            array[...] = self.problem.xp.where(broadcast_items(array, self.active), array, kept)
        return None
