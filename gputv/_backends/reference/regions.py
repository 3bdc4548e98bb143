"""Merging of flat regions.

At the minimiser, an edge whose dual lies inside its ball joins two equal values. The flows inside
a region of such edges cancel, so once the saturated edges are the right ones, the region's mean of
f - D'p / c is exact, long before those flows have settled. Kernel: kernels/cpu/merge.cpp.
"""

import numpy as np

from gputv._base.arrays import Array, at_least_tiny, epsilon, on_device_of, to_host
from gputv._problem.problem import Problem


def merge(problem: Problem, values: Array, dual: Array, mass: Array | None) -> Array:
    """Each region's mean of `values`, weighted by a positive `mass`. This runs on the host."""
    from scipy.sparse import csgraph, csr_array

    xp = problem.xp
    radius = at_least_tiny(problem.radius)
    filled = problem.regularizer.squares(dual / radius)
    free = to_host(xp.reshape(filled < 1 - 8 * epsilon(filled), (-1,)))
    tails, heads, real = problem.regularizer.links(problem.items)
    kept = free & real
    planes = np.moveaxis(to_host(values), 1, 0).reshape(values.shape[1], -1).astype(np.float64)
    count = planes.shape[1]
    links = csr_array((np.ones(kept.sum()), (tails[kept], heads[kept])), shape=(count, count))
    _, regions = csgraph.connected_components(links, directed=False)
    masses = np.ones_like(planes) if mass is None else np.moveaxis(to_host(mass), 1, 0)
    for plane, share in zip(planes, masses.reshape(planes.shape), strict=True):
        plane[:] = (np.bincount(regions, share * plane) / np.bincount(regions, share))[regions]
    means = planes.reshape(values.shape[1], values.shape[0], *values.shape[2:])
    return on_device_of(values, np.ascontiguousarray(np.moveaxis(means, 0, 1)))
