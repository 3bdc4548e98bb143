"""A batch of problems in the solvers' order and units, and the state of their solution.

    minimise   sum  fidelity * F(primal, data)  +  weight * TV(primal)     inside the box

The papers call the data f, the primal u, the dual p, the differences D and the fidelity c.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from gputv._base.arrays import Array, Host, broadcast_items, clamp, namespace
from gputv._problem.data_terms.base import DataTerm, Datum
from gputv._problem.regularizers.base import Regularizer
from gputv._problem.regularizers.graph import GraphRegularizer
from gputv._problem.regularizers.grid import GridRegularizer
from gputv._problem.regularizers.tgv import Tgv

NEGLIGIBLE = 1e-6
"""Below this fidelity an element acts as if it were missing, though a loose error bound holds."""

PINNED = -1.0
"""The fidelity of an element that keeps its value."""


@dataclass(frozen=True)
class Scaling:
    """How each item's numbers relate to the caller's.

    Solvers see data that is centred and within -1..1, so that float32 spends its digits on the
    signal and no square overflows.
    """

    offset: Host  # (items, channels): value = offset + scale * primal
    scale: Host  # a power of two, so that scaling does not round
    weight_scale: Host  # objective = constant + scale * weight_scale * (the solver's objective)
    constant: Host
    ends: Host  # the problem's box, in the caller's units
    resolution: float  # the epsilon of the dtype that is returned
    elements: int  # per item, as the caller counts them
    quantum: float = 0.0  # the smallest positive number of the dtype that is returned

    @cached_property
    def shift(self) -> Host:
        """The offsets, in the solvers' units."""
        return self.offset / self.scale[:, None]

    def unclamped(self) -> "Scaling":
        """For arrays that, unlike the minimiser, may leave the box."""
        return replace(self, ends=np.ones_like(self.ends) * [-np.inf, np.inf])

    @property
    def is_identity(self) -> bool:
        return not self.offset.any() and bool((self.scale == 1).all())

    @cached_property
    def level(self) -> Host:
        """The largest offset of each item, in the solvers' units."""
        return np.asarray(np.abs(self.offset).max(axis=1) / self.scale)


@dataclass(frozen=True)
class Problem:
    """Arrays are contiguous (items, channels, *sites); `Host` values have a row for each item."""

    data: Array
    regularizer: Regularizer
    data_term: DataTerm
    weight: Host
    huber: Host
    scaling: Scaling
    box: Host  # (items, channels, 2): a low and a high end that hold a minimiser, except of TGV
    bounded: bool  # whether the box also holds the caller's bounds
    fidelity: Array | None  # in 0..1 or PINNED; None is 1 everywhere
    least_fidelity: Host  # of the elements that are not pinned
    has_room: bool = False  # whether it holds for any other data within -1..1 too
    weight_map: Array | None = None  # (items, 1, *sites): each site's part of `weight`, in 0..1
    mean_part: Host | float = 1.0  # the mean of that map

    @property
    def xp(self) -> Any:
        return namespace(self.data)

    @property
    def grid(self) -> GridRegularizer:
        """The regulariser, for code that serves only grids."""
        return cast(GridRegularizer, self.regularizer)

    @property
    def graph(self) -> GraphRegularizer:
        """The regulariser, for code that serves only graphs."""
        return cast(GraphRegularizer, self.regularizer)

    @property
    def tgv(self) -> Tgv:
        """The regulariser, for code that serves only TGV."""
        return cast(Tgv, self.regularizer)

    @property
    def items(self) -> int:
        return int(self.data.shape[0])

    @property
    def plain(self) -> bool:
        """Whether the data term is half the squared distance, with no constraint."""
        return self.data_term.quadratic and self.fidelity is None and not self.bounded

    @cached_property
    def convexity(self) -> Host:
        """The data term's modulus of strong convexity; 0 where there is no error bound."""
        return self.least_fidelity if self.data_term.quadratic else np.zeros(self.items)

    @cached_property
    def has_bound(self) -> bool:
        """Whether every item has an error bound."""
        return bool(self.convexity.all())

    @cached_property
    def stretch(self) -> Host:
        """How much a distance can exceed the one that the fidelity weighs."""
        if self.fidelity is None:
            return np.ones(self.items)
        return 1 / np.sqrt(np.where(self.convexity > 0, self.convexity, 1.0))

    @cached_property
    def width(self) -> Host:
        """The longest side of each item's box."""
        return np.asarray((self.box[..., 1] - self.box[..., 0]).max(axis=1))

    @property
    def weight_unit(self) -> Host:
        """The caller's weight that a `weight` of 1 stands for."""
        return self.scaling.weight_scale / (self.regularizer.unit * self.regularizer.strength)

    @property
    def dual_shape(self) -> tuple[int, ...]:
        """(items, groups, members, channels, *places): a group's members share one ball."""
        groups, members, *places = self.regularizer.dual_shape
        return (self.items, groups, members, self.data.shape[1], *places)

    @cached_property
    def datum(self) -> Datum:
        """The data term's operands on the device. Pinned elements count as fidelity 0 here."""
        low, high = (broadcast_items(self.data, self.box[..., end]) for end in (0, 1))
        one, scale = (broadcast_items(self.data, value) for value in (1.0, self.scaling.scale))
        fidelity = one if self.fidelity is None else self.xp.maximum(self.fidelity, 0.0)
        return Datum(self.data, fidelity, low, high, scale)

    @cached_property
    def radius(self) -> Array:
        """The radius of each group's ball, to broadcast against the dual."""
        radius = self.for_dual(self.weight) * self.regularizer.share(self.data)
        return radius if self.weight_map is None else radius * self.weight_map[:, None, None, ...]

    @property
    def mean_weight(self) -> Host:
        """Each item's weight, averaged over its sites."""
        return self.weight if self.weight_map is None else self.weight * self.mean_part

    @cached_property
    def threshold(self) -> Array:
        """Huber's threshold, to broadcast against the dual."""
        return self.for_dual(self.huber)

    def confine(self, primal: Array) -> Array:
        """The nearest primal that lies in the box and keeps the pinned elements."""
        if not self.regularizer.first_order:
            return primal
        primal = clamp(primal, self.datum.low, self.datum.high)
        if self.fidelity is None:
            return primal
        return self.xp.where(self.fidelity < 0, self.data, primal)

    def unboxed(self) -> "Problem":
        """The same minimiser, but steps may leave the data's range. The caller's bounds stay."""
        return self if self.bounded else replace(self, box=np.ones_like(self.box) * [-1e30, 1e30])

    def for_dual(self, values: Any) -> Array:
        """One host value for each item, to broadcast against the dual."""
        return broadcast_items(self.data, values)[:, None, None, ...]


@dataclass
class State:
    """The current iterate, contiguous. Steps may change the arrays in place or replace them."""

    primal: Array
    dual: Array
