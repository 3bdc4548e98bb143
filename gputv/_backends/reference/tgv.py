"""The stages that the TGV kernels run, written against the Array API. Kernels: kernels/tgv.h.

DESCEND and ASCEND make an iteration of the relaxed primal-dual method. EXCESS and REPAIR make a
step of FISTA that brings E'q towards its ball. FLOW and MEASURE prepare the sums of the gap.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from gputv._base.arrays import Array, Flags, at_least_tiny, broadcast_items, namespace
from gputv._problem.problem import Problem, State
from gputv._problem.regularizers.tgv import Tgv, into_ball, squares

TERMS = 6  # that MEASURE writes


class Stage(IntEnum):
    DESCEND, ASCEND, EXCESS, REPAIR, FLOW, MEASURE = range(6)


class TgvSteps(NamedTuple):
    """Each is one number, or one for each item."""

    weight: Any
    second_weight: Any
    tau_primal: Any = 0.0  # tau / (1 + tau): the data term's prox is part of it
    tau_slope: Any = 0.0
    sigma_first: Any = 0.0
    sigma_second: Any = 0.0
    relaxation: Any = 1.0
    repair_step: Any = 0.0
    shrink: Any = 1.0  # the factor that makes the proof feasible
    active: Flags | bool = True  # the other items are left as they are

    def table(self, problem: Problem) -> Any:
        """A row for each item, on the host, in the data's precision."""
        single = problem.data.dtype == problem.xp.float32
        table = np.empty((problem.items, len(self)), np.float32 if single else np.float64)
        for index, column in enumerate(self):
            table[:, index] = column
        return table


class Buffers(NamedTuple):
    """Each is (items, components, channels, *sites).

    While iterating, `work` holds the extrapolated u and v. While repairing, the excess of E'q is in
    the place of that v, and the extrapolated q follows it. FLOW and MEASURE write their figures
    for each site into the first channel of its first components.
    """

    work: Array
    proof: Array  # E'q, and then the repaired q

    @classmethod
    def of(cls, problem: Problem, empty: Any) -> Self:
        (items, *rest), count = problem.data.shape, problem.tgv.multipliers
        sizes = max(TERMS, 1 + count), count
        return cls(*(empty((items, size, *rest), problem.data) for size in sizes))


Program = Sequence[tuple[Stage, float]]
"""Stages in their order, each with the momentum that REPAIR takes."""


class Stages(Protocol):
    def run(self, state: State, scratch: Buffers, settings: TgvSteps, program: Program) -> None:
        """Run the stages in place, without waiting for the device."""


class ArrayStages:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def run(self, state: State, scratch: Buffers, settings: TgvSteps, program: Program) -> None:
        stages = _Stages(self.problem, state, scratch, settings)
        for stage, momentum in program:
            getattr(stages, stage.name.lower())(*[momentum] * (stage is Stage.REPAIR))


class _Stages:
    def __init__(self, problem: Problem, state: State, scratch: Buffers, given: TgvSteps) -> None:
        self.data, self.xp = problem.data, namespace(problem.data)
        self.tgv: Tgv = problem.tgv
        self.state, self.scratch, self.dims = state, scratch, self.tgv.dims
        self.settings = TgvSteps(*(broadcast_items(self.data, x) for x in given.table(problem).T))
        self.active = None if np.all(given.active) else broadcast_items(self.data, given.active)

    def descend(self) -> None:
        u, (p, q, v), s = self.state.primal, self.tgv.fields(self.state.dual), self.settings
        changes = [s.tau_primal * (self.data - u - self.tgv.first_adjoint(p))]
        changes += [
            s.tau_slope * (a - b) for a, b in zip(p, self.tgv.second_adjoint(q), strict=True)
        ]
        pairs = list(zip([u, *v], changes, strict=True))
        self._store(self.scratch.work, 0, [old + 2 * change for old, change in pairs])
        new, *v = (old + s.relaxation * change for old, change in pairs)
        u[...] = new if self.active is None else self.xp.where(self.active, new, u)
        self._store(self.state.dual, self.tgv.multipliers, v)

    def ascend(self) -> None:
        (p, q, _), s = self.tgv.fields(self.state.dual), self.settings
        u, *v = self._parts(self.scratch.work)[: 1 + self.dims]
        for first, old, rise, sigma, radius in (
            (0, p, self.tgv.first_differences(u, v), s.sigma_first, s.weight),
            (self.dims, q, self.tgv.second_differences(v), s.sigma_second, s.second_weight),
        ):
            moved = into_ball([a + sigma * b for a, b in zip(old, rise, strict=True)], radius)
            relaxed = [a + s.relaxation * (b - a) for a, b in zip(old, moved, strict=True)]
            self._store(self.state.dual, first, relaxed)

    def excess(self) -> None:
        flows = self.tgv.second_adjoint(self._extrapolated())
        inside = into_ball(flows, self.settings.weight)
        self._store(self.scratch.work, 1, [a - b for a, b in zip(flows, inside, strict=True)])

    def repair(self, momentum: float) -> None:
        (work, proof), s = self.scratch, self.settings
        rise = self.tgv.second_differences(self._parts(work)[1 : 1 + self.dims])
        moved = [a - s.repair_step * b for a, b in zip(self._extrapolated(), rise, strict=True)]
        new, old = into_ball(moved, s.second_weight), self._parts(proof)[self.dims :]
        extrapolated = [a + momentum * (a - b) for a, b in zip(new, old, strict=True)]
        self._store(work, 1 + self.dims, extrapolated)
        self._store(proof, self.dims, new)

    def flow(self) -> None:
        """p = E'q, and the squares of p and of q over the weight's."""
        q, weight = self._parts(self.scratch.proof)[self.dims :], self.settings.weight
        p, unit = self.tgv.second_adjoint(q), 1 / at_least_tiny(weight)
        self._store(self.scratch.proof, 0, p)
        self._note([squares([unit * part for part in field]) for field in (p, q)])

    def measure(self) -> None:
        """Each site's variation, its gap, three squares of `Sums`, and |v|."""
        xp, s, u, proof = self.xp, self.settings, self.state.primal, self._parts(self.scratch.proof)
        v = self.tgv.fields(self.state.dual)[2]
        first, second = self.tgv.first_differences(u, v), self.tgv.second_differences(v)
        variation = s.weight * xp.sqrt(squares(first)) + s.second_weight * xp.sqrt(squares(second))
        products = sum(a * b for a, b in zip(first + second, proof, strict=True))
        gap = xp.maximum(variation - s.shrink * xp.sum(products, axis=1, keepdims=True), 0.0)
        moved = u - self.data
        lag = moved + s.shrink * self.tgv.first_adjoint(proof[: self.dims])
        self._note([variation, gap, *(squares([x]) for x in (lag, moved, u)), xp.sqrt(squares(v))])

    def _extrapolated(self) -> list[Array]:
        return self._parts(self.scratch.work)[1 + self.dims : 1 + self.tgv.multipliers]

    def _parts(self, array: Array) -> list[Array]:
        return [array[:, index, ...] for index in range(array.shape[1])]

    def _store(self, array: Array, first: int, parts: list[Array]) -> None:
        for index, part in enumerate(parts, first):
            at = (slice(None), *[0] * (array is self.state.dual), index, ...)
            array[at] = part if self.active is None else self.xp.where(self.active, part, array[at])

    def _note(self, figures: list[Array]) -> None:
        for index, figure in enumerate(figures):
            self.scratch.work[:, index, :1, ...] = figure
