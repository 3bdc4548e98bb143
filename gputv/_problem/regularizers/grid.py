"""Finite differences on a grid. Kernels: `differences` and `adjoint` in kernels/site.h."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from gputv._base.arrays import Array, along, namespace
from gputv._problem.regularizers.base import Regularizer

_SHORTEST = 8  # a shorter axis is not coarsened


@dataclass(frozen=True)
class GridRegularizer(Regularizer):
    """A site's components are its forward differences, then with two sides its backward ones.

    A Dirichlet grid is a Neumann grid that is `padded`: `sites` includes the border.
    """

    sides: ClassVar[int] = 1

    sites: tuple[int, ...]
    scale: tuple[float, ...]  # 1 / spacing, over `unit`
    periodic: bool = False
    padded: bool = False
    unit: float = 1.0

    @property
    def dims(self) -> int:
        return len(self.sites)

    @property
    def is_signal(self) -> bool:
        return self.dims == 1

    @property
    def groups(self) -> int:
        return 1

    @property
    def dual_shape(self) -> tuple[int, ...]:
        return (self.groups, self.sides * self.dims // self.groups, *self.sites)

    @cached_property
    def norm_squared(self) -> float:
        return 4.0 * self.sides * sum(scale**2 for scale in self.scale)

    def gradient(self, primal: Array) -> Array:
        xp = namespace(primal)
        forward = []
        for axis, scale in enumerate(self.scale, start=2):
            difference = xp.roll(primal, -1, axis=axis) - primal
            if not self.periodic:
                difference[along(primal.ndim, axis, slice(-1, None))] = 0.0
            forward.append(difference if scale == 1 else scale * difference)
        return self.join(forward, self._shifted(forward) if self.sides == 2 else [])

    def adjoint(self, dual: Array) -> Array:
        """The dual is 0 where no difference exists, so wrapping around suits every boundary."""
        xp, parts = namespace(dual), self.split(dual)
        minus_div = None
        for index, scale in enumerate(self.scale):
            flow = parts[index]
            if self.sides == 2:
                flow = flow + xp.roll(parts[self.dims + index], -1, axis=index + 2)
            change = xp.roll(flow, 1, axis=index + 2) - flow
            change = change if scale == 1 else scale * change
            minus_div = change if minus_div is None else minus_div + change
        return minus_div

    def links(self, items: int) -> tuple[Array, Array, Array]:
        """Those of a Neumann boundary."""
        sites = np.arange(items * np.prod(self.sites)).reshape(items, *self.sites)
        heads = np.stack([np.roll(sites, -1, axis) for axis in range(1, sites.ndim)], axis=1)
        tails = np.broadcast_to(sites[:, None], heads.shape)
        return tails.ravel(), heads.ravel(), (heads > tails).ravel()

    def stiffness(self, like: Array) -> float:
        # How many differences share one ball; symmetric TV has two balls, each of half the weight.
        sharing = self.dual_shape[1] * (2 if self.name == "symmetric" else 1)
        return float((self.norm_squared / (sharing * like.shape[1])) ** 0.5)

    def coarser(self) -> Self | None:
        """Halve the axes that are long and finely spaced."""
        axes = [(k, n - 2 * self.padded) for k, n in zip(self.scale, self.sites, strict=True)]
        finest = max((scale for scale, size in axes if size >= _SHORTEST), default=None)
        if finest is None:
            return None
        halved = [(n + 1) // 2 if n >= _SHORTEST and 2 * k > finest else n for k, n in axes]
        scale = tuple(k * new / old for (k, old), new in zip(axes, halved, strict=True))
        return replace(self, sites=tuple(n + 2 * self.padded for n in halved), scale=scale)

    def restrict(self, dual: Array) -> Array:
        for index, part in enumerate([] if self.periodic else self.split(dual)):
            end = slice(-1, None) if index < self.dims else slice(0, 1)
            part[along(part.ndim, index % self.dims + 2, end)] = 0.0
        return dual

    def route(self, minus_div: Array) -> Array:
        return self.carry(self.flows(minus_div, first=0))

    def flows(self, minus_div: Array, first: int) -> list[Array]:
        """Flows along the links that even out `minus_div`, axis by axis from `first` on."""
        xp, shape, flows = namespace(minus_div), minus_div.shape, {}
        for index in (*range(first, self.dims), *range(first)):
            mean = xp.mean(minus_div, axis=index + 2, keepdims=True)
            flow = xp.cumulative_sum(mean - minus_div, axis=index + 2) / self.scale[index]
            flow[along(flow.ndim, index + 2, slice(-1, None))] = 0.0
            flows[index], minus_div = xp.broadcast_to(flow, shape), mean
        return [flows[index] for index in range(self.dims)]

    def carry(self, flows: list[Array]) -> Array:
        """A dual with these flows along the links from each site to the next."""
        return self.join(flows, [])

    def split(self, dual: Array) -> list[Array]:
        """The components, each shaped like the primal."""
        groups, members = dual.shape[1:3]
        return [dual[:, group, member, ...] for group in range(groups) for member in range(members)]

    def join(self, forward: list[Array], backward: list[Array]) -> Array:
        """Undo `split`."""
        xp = namespace(forward[0])
        items, *rest = forward[0].shape
        stacked = xp.stack([*forward, *backward], axis=1)
        return xp.reshape(stacked, (items, *self.dual_shape[:2], *rest))

    def _shifted(self, links: list[Array]) -> list[Array]:
        """Values on the links from each site to the next, as seen from that next site."""
        xp = namespace(links[0])
        return [xp.roll(link, 1, axis=axis) for axis, link in enumerate(links, start=2)]
