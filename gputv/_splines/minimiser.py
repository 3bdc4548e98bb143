"""One fit on one mesh: its units, and when its iteration stops."""

from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gputv._splines.energy import Energy
from gputv._splines.newton import iterates
from gputv._splines.space import Space
from gputv._splines.triangles import Floats

_RELATIVE_GAP = 1e-6
# For each data value, in units of the data's variance. It ends fits whose objective is near 0.
_NEGLIGIBLE_GAP = 1e-13
METHODS = {"newton": 200, "fixed-point": 5000}
"""Each method's default `max_iter`: the second converges only linearly."""
# Iterations without progress that count as a stall.
_PATIENCE = 8
# In units of the data's deviation. Only the penalty holds the coefficients that no data point
# sees, so it must stay above the rounding of the misfit. Above the largest, all is flat anyway.
_LEAST_WEIGHT, _LARGEST_WEIGHT = 1e-10, 1e30


@dataclass(frozen=True)
class Settings:
    weight: float
    huber: float | None
    tol: float | None
    max_iter: int | None
    method: str

    @property
    def fixed_count(self) -> bool:
        return self.tol == 0 and self.max_iter is not None


@dataclass(frozen=True)
class Fit:
    """``misfits`` is the squared residual at each point, in units of the data's variance."""

    coefficients: Floats
    misfits: Floats
    history: tuple[float, ...]
    converged: bool
    stalled: bool
    error_bound: float
    weight: float
    huber: float


def minimise(
    space: Space,
    observation: sparse.csr_array,
    values: Floats,
    masses: Floats | None,
    settings: Settings,
) -> Fit:
    """Fit values of shape (points, channels). The iteration sees them centred and scaled.

    ``masses`` multiply the points' misfits, which makes their sum an integral. None stands for 1.
    """
    offsets, centred = _centred(space, observation, values, masses)
    mass = 1.0 if masses is None else float(masses.mean())
    if masses is not None:  # the objective is divided by the mean mass
        roots = np.sqrt(masses / mass)
        observation, centred = sparse.diags_array(roots) @ observation, roots[:, None] * centred
    scale = _deviation(centred)
    area = float(space.mesh.areas.sum())
    # Four deviations are about the data's range, so a ramp across the mesh gets no steps.
    huber = 4 * scale / area**0.5 if settings.huber is None else settings.huber
    # The slope of a rise by one deviation across a typical triangle, or `huber` if that is more.
    steep_slope = max(huber, scale * (len(space.mesh.triangles) / area) ** 0.5)
    weight = max(settings.weight, _LEAST_WEIGHT * steep_slope * mass)
    scaled_weight = min(weight / scale / mass, _LARGEST_WEIGHT * steep_slope / scale)
    energy = Energy(space, observation, centred / scale, scaled_weight, huber / scale)

    energies: list[float] = []
    gap, idle = np.inf, 0
    max_iter = settings.max_iter or METHODS[settings.method]
    states = iterates(energy, np.zeros_like(offsets), newton=settings.method == "newton")
    for state in islice(states, max_iter):
        progress = (
            not energies or state.gap < 0.9 * gap or state.energy < (1 - 1e-14) * energies[-1]
        )
        idle = 0 if progress else idle + 1
        energies.append(state.energy)
        # The energy never rises, so an earlier gap still holds.
        gap = min(gap, state.gap)
        # The misfit makes the energy strongly convex in the values at the data points.
        error_bound = scale * (2 * gap / values.size) ** 0.5
        if settings.tol is None:
            converged = gap <= _RELATIVE_GAP * state.energy + _NEGLIGIBLE_GAP * values.size
        else:
            converged = error_bound <= settings.tol
        if not settings.fixed_count and (converged or idle == _PATIENCE):
            break

    return Fit(
        coefficients=np.ascontiguousarray(offsets + scale * state.coefficients),
        misfits=(state.residual**2).sum(axis=1),
        history=tuple(
            scale * scale * value * mass + weight * huber * area / 2 for value in energies
        ),
        converged=converged,
        stalled=idle >= _PATIENCE,
        error_bound=error_bound,
        weight=weight,
        huber=huber,
    )


def _centred(
    space: Space, observation: sparse.csr_array, values: Floats, masses: Floats | None
) -> tuple[Floats, Floats]:
    """Return the spline that is the data's mean on each part of the mesh, and the data less it.

    That spline is the limit for large weights. A part without data gets the mean of all.
    """
    first = np.repeat(space.numbers[:, 0], space.numbers.shape[1])
    links = sparse.coo_array(
        (np.ones(len(first)), (first, space.numbers.ravel())), (space.size, space.size)
    )
    n_parts, part_of_unknown = connected_components(links, directed=False)
    # A point lies in the part of the first coefficient that it observes.
    part = part_of_unknown[observation.indices[observation.indptr[:-1]]]

    # Measured from one of its values, constant data has exactly its mean.
    shifted = values - values[0]
    totals = np.bincount(part, masses, n_parts)[:, None]
    weighed = shifted.T if masses is None else shifted.T * masses
    sums = np.column_stack([np.bincount(part, channel, n_parts) for channel in weighed])
    means = np.where(totals > 0, sums / np.where(totals > 0, totals, 1), shifted.mean(axis=0))
    return values[0] + means[part_of_unknown], shifted - means[part]


def _deviation(centred: Floats) -> float:
    """Return the RMS length of the rows, without overflow, or 1 if all are zero."""
    peak = float(np.abs(centred).max())
    return peak * float(np.linalg.norm(centred / peak) / len(centred) ** 0.5) if peak else 1.0
