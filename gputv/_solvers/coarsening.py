"""The same problem on a grid of about half the size, and the way back.

Section 4 of Chambolle, Levine and Lucier, for any shape: both grids cover the same length, so along
an odd axis a coarse cell is a little under two fine ones. Values move by the cells' overlaps. A
component of the dual is a flow, and is interpolated linearly along its own axis. So the injected
dual's divergence is the injected divergence, their (4.1).
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gputv._backends.base import Backend
from gputv._base.arrays import Array, Host, along, at_least_tiny, namespace, on_device_of
from gputv._problem.problem import PINNED, Problem, State
from gputv._problem.regularizers.grid import GridRegularizer

_STRIP, _MOST_STRIPS = 2**16, 8  # the elements that repay a strip of their own; see `inject`


class _Taps(NamedTuple):
    """Element i of the output is the sum over t of weights[t, i] * input[indices[t, i]]."""

    indices: NDArray[np.int64]
    weights: Host

    def apply(self, array: Array, axis: int) -> Array:
        xp, shape = namespace(array), (-1,) + (1,) * (array.ndim - axis - 1)
        total = None
        for indices, weights in zip(self.indices, self.weights, strict=True):
            if weights.any():
                term = xp.take(array, on_device_of(array, indices, xp.int64), axis=axis)
                if not np.all(weights == 1):
                    term *= on_device_of(array, weights.reshape(shape))
                if total is None:
                    total = term
                else:
                    total += term
        return total


def _cells(source: int, target: int, border: int) -> _Taps:
    """Each target cell takes the mean of the source over it. A border cell stays a border cell."""
    source, target = source - 2 * border, target - 2 * border
    edges = np.arange(target + 1) * source  # in units of 1 / target source cells
    cells = edges[:-1] // target + np.arange(3)[:, None]
    overlap = np.minimum(edges[1:], (cells + 1) * target) - np.maximum(edges[:-1], cells * target)
    indices, weights = np.minimum(cells, source - 1) + border, overlap.clip(0) / source
    if border:
        indices = np.pad(indices, ((0, 0), (1, 1)), constant_values=(0, source + 1))
        weights = np.pad(weights, ((0, 0), (1, 1)))
        weights[0, [0, -1]] = 1
    return _Taps(indices, weights)


def _links(source: int, target: int, border: int, backward: bool) -> _Taps:
    """Linear interpolation between the links that lead forward, or backward, from each site."""
    shift = border - 1 + backward  # the link of site `shift` lies on the domain's first edge
    inner = target - 2 * border
    place = (np.arange(target) - shift) * (source - 2 * border)
    indices, fraction = place // inner + shift, place % inner / inner
    weights = np.stack([1 - fraction, fraction])
    if border:
        weights[:, 0 if backward else -1] = 0  # no link leads out of the border
    return _Taps(np.stack([indices, indices + 1]) % source, weights)


def _resample(
    array: Array, grid: GridRegularizer, component: int | None = None, part: slice = slice(None)
) -> Array:
    """Values, or one component of the dual, on another grid: a `part` of its first axis."""
    for index, target in enumerate(grid.sites):
        source, wanted = array.shape[index + 2], part if index == 0 else slice(None)
        if source == target:
            array = array[along(array.ndim, index + 2, wanted)]
            continue
        if component is not None and component % grid.dims == index:
            taps = _links(source, target, grid.padded, backward=component >= grid.dims)
        else:
            taps = _cells(source, target, grid.padded)
        array = _Taps(taps.indices[:, wanted], taps.weights[:, wanted]).apply(array, index + 2)
    return array


def coarsen(problem: Problem, grid: GridRegularizer, backend: Backend) -> Problem:
    """The problem on a coarser grid. The spacing grows, so the weight stays."""
    xp, fidelity = problem.xp, problem.fidelity
    data = _resample(problem.data, grid)
    if fidelity is not None:
        trust = xp.abs(fidelity)
        mass, pinned = _resample(trust, grid), _resample(trust - fidelity, grid) > 0
        data = xp.where(mass > 0, _resample(trust * problem.data, grid) / at_least_tiny(mass), data)
        fidelity = backend.load(xp.where(pinned, PINNED, xp.minimum(mass, 1.0)))
    parts = problem.weight_map
    parts = parts if parts is None else backend.load(_resample(parts, grid))
    elements = problem.data.shape[1] * math.prod(size - 2 * grid.padded for size in grid.sites)
    return replace(
        problem,
        data=backend.load(data),
        regularizer=grid,
        fidelity=fidelity,
        weight_map=parts,
        scaling=replace(problem.scaling, elements=elements),
    )


def inject(solved: State, fine: Problem, backend: Backend) -> State:
    """A state on a coarser grid, on the fine problem's. It is not yet feasible.

    This is where a solve needs the most memory. So it goes by strips, and it takes the coarse dual
    from `solved` before it makes the fine primal.
    """
    grid = fine.grid
    rows = grid.sites[0]
    height = math.ceil(rows / min(math.ceil(math.prod(fine.data.shape) / _STRIP), _MOST_STRIPS))
    strips = [slice(start, min(start + height, rows)) for start in range(0, rows, height)]
    dual = backend.empty(fine.dual_shape, fine.data)
    for component, strip in itertools.product(range(math.prod(dual.shape[1:3])), strips):
        place = (slice(None), *divmod(component, dual.shape[2]), slice(None))
        dual[*place, strip, ...] = _resample(solved.dual[*place, ...], grid, component, strip)
    solved.dual = None
    primal = backend.empty(fine.data.shape, fine.data)
    for strip in strips:
        primal[:, :, strip, ...] = _resample(solved.primal, grid, part=strip)
    solved.primal = None
    return State(primal, dual)
