"""Merging of flat regions.

At the minimiser, an edge whose dual lies inside its ball joins two equal values. The flows inside
a region of such edges cancel, so once the saturated edges are the right ones, the region's mean of
f - D'p / c is exact, long before those flows have settled. Twin: kernels/cpu/merge.cpp.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from gputv._base.arrays import Array, beside, epsilon, nonzero, to_host
from gputv._problem.problem import Problem
from gputv._problem.regularizers.graph import GraphVariation

Merge: TypeAlias = Callable[[Array, Array, Array | None], Array]
"""The step "merge" of a backend: `merge` without its problem."""


def merge(problem: Problem, values: Array, dual: Array, mass: Array | None) -> Array:
    """Each region's mean of `values`, weighted by a positive `mass`. This runs on the host."""
    from scipy.sparse import csgraph, csr_array

    xp = problem.xp
    radius = nonzero(problem.radius)
    filled = problem.variation.squares(dual / radius)
    free = to_host(xp.reshape(filled < 1 - 8 * epsilon(filled), (-1,)))
    tails, heads, real = _links(problem)
    kept = free & real
    planes = np.moveaxis(to_host(values), 1, 0).reshape(values.shape[1], -1).astype(np.float64)
    count = planes.shape[1]
    links = csr_array((np.ones(kept.sum()), (tails[kept], heads[kept])), shape=(count, count))
    _, regions = csgraph.connected_components(links, directed=False)
    masses = np.ones_like(planes) if mass is None else np.moveaxis(to_host(mass), 1, 0)
    for plane, share in zip(planes, masses.reshape(planes.shape), strict=True):
        plane[:] = (np.bincount(regions, share * plane) / np.bincount(regions, share))[regions]
    means = planes.reshape(values.shape[1], values.shape[0], *values.shape[2:])
    return beside(values, np.ascontiguousarray(np.moveaxis(means, 0, 1)))


def _links(problem: Problem) -> tuple[Array, Array, Array]:
    """For each group of the dual: its two sites, and whether it is an edge. Grids are Neumann."""
    if isinstance(problem.variation, GraphVariation):
        ends = problem.variation.edges.ends
        return ends[:, 0], ends[:, 1], True
    shape = (problem.items, *problem.data.shape[2:])
    sites = np.arange(np.prod(shape)).reshape(shape)
    heads = np.stack([np.roll(sites, -1, axis) for axis in range(1, sites.ndim)], axis=1)
    tails = np.broadcast_to(sites[:, None], heads.shape)
    return tails.ravel(), heads.ravel(), (heads > tails).ravel()
