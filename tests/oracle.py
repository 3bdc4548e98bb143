"""The right answers: each model written out for CVXPY, with no code of gputv.

Differences are sparse matrices built site by site from the definitions.
"""

import contextlib
import itertools
import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

KINDS = ("isotropic", "anisotropic", "upwind", "symmetric")


def _difference(shape, sites, axis, side, boundary):
    """The matrix of u[site + side] - u[site] along an axis, and whether each difference exists."""
    matrix = sparse.lil_matrix((len(sites), int(np.prod(shape))))
    exists = np.ones(len(sites), bool)
    for row, site in enumerate(sites):
        other = list(site)
        other[axis] += side
        if boundary == "periodic":
            other[axis] %= shape[axis]
        if boundary == "neumann" and not 0 <= other[axis] < shape[axis]:
            exists[row] = False
            continue
        # Dirichlet's sum over all outside sites stops at the first ring, or Huber's would diverge.
        exists[row] = -1 <= other[axis] <= shape[axis]
        for place, sign in ((other, 1), (site, -1)):
            if all(0 <= index < size for index, size in zip(place, shape, strict=True)):
                matrix[row, np.ravel_multi_index(place, shape)] += sign
    return matrix.tocsr(), exists


def variation(u, shape, tv="isotropic", boundary="neumann", spacing=1, huber=None, weights=1.0):
    """TV of u, a CVXPY expression of shape (sites, channels), with each site's weight."""
    weights = np.broadcast_to(weights, shape)
    if tv == "symmetric" and 1 in shape and max(shape) > 1:
        spacing = np.broadcast_to(spacing, len(shape))[np.array(shape) > 1]
        shape = tuple(size for size in shape if size > 1)
    reach = 1 if boundary == "dirichlet" else 0
    sites = list(itertools.product(*(range(-reach, size + reach) for size in shape)))
    weights = np.pad(weights.reshape(shape), reach, mode="edge").ravel()
    spacing = np.broadcast_to(spacing, len(shape))
    axes = range(len(shape))

    def side(direction):
        pairs = [_difference(shape, sites, axis, direction, boundary) for axis in axes]
        parts = [matrix @ u / spacing[axis] for (matrix, _), axis in zip(pairs, axes, strict=True)]
        return parts, np.all([exists for _, exists in pairs], axis=0)

    def total(parts, counted=True):
        size = cp.norm(cp.hstack(parts), 2, axis=1)
        if huber:
            size = cp.huber(size, huber) / (2 * huber) + huber / 2
        return cp.sum(cp.multiply(counted * weights, size))

    if tv == "isotropic":
        return total(side(1)[0])
    if tv == "anisotropic":
        return sum(total([part]) for part in side(1)[0])
    if tv == "upwind":
        return total([cp.pos(-part) for part in side(1)[0] + side(-1)[0]])
    return (total(*side(1)) + total(*side(-1))) / 2


class Exact(NamedTuple):
    x: np.ndarray
    objective: float
    evaluate: object  # the objective at any array of the data's shape


def exact(
    data,
    weight,
    *,
    noise="gaussian",
    bounds=None,
    fidelity=None,
    channel_axis=None,
    interior=True,
    **grid,
):
    """The minimiser of one problem (no batch). A weight map has no channel axis."""
    data = np.asarray(data)
    channel = data.ndim if channel_axis is None else channel_axis % data.ndim
    shape = tuple(size for axis, size in enumerate(data.shape) if axis != channel)
    is_complex = np.iscomplexobj(data)

    def columns(array, imaginary=np.imag):
        array = np.broadcast_to(array, data.shape)
        array = array[..., None] if channel_axis is None else np.moveaxis(array, channel, -1)
        flat = array.reshape(-1, array.shape[-1])
        return (np.hstack([flat.real, imaginary(flat)]) if is_complex else flat).astype(float)

    trust = columns(np.asarray(1.0 if fidelity is None else fidelity), np.real)
    known = columns(data)
    trust = np.where(np.isfinite(known), trust, 0)
    known = np.where(trust > 0, known, 0)
    u = cp.Variable(known.shape)
    constraints = []
    if noise == "gaussian":
        misfit = cp.sum(cp.multiply(trust, cp.square(u - known))) / 2
    elif noise == "laplace":
        misfit = cp.sum(cp.multiply(trust, cp.abs(u - known)))
    else:
        logged = np.nonzero(trust * known)
        misfit = cp.sum(cp.multiply(trust, u)) - (trust * known)[logged] @ cp.log(u[logged])
        constraints.append(u >= 0)
    low, high = bounds or (None, None)
    constraints += ([] if low is None else [u >= low]) + ([] if high is None else [u <= high])
    objective = misfit + (
        variation(u, shape, weights=weight, **grid)
        if np.ndim(weight)
        else weight * variation(u, shape, **grid)
    )
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # at these tolerances "inaccurate" still means about 1e-9
        if interior:  # cones with their apex at the answer can defeat an interior method
            with contextlib.suppress(cp.SolverError):
                problem.solve("CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
        if problem.status is None:
            problem.solve("SCS", eps_abs=1e-10, eps_rel=1e-10, max_iters=200_000)
    assert problem.status in ("optimal", "optimal_inaccurate")

    x = u.value
    if is_complex:
        x = x[:, : x.shape[1] // 2] + 1j * x[:, x.shape[1] // 2 :]
    x = x.reshape(*shape, -1)
    x = x[..., 0] if channel_axis is None else np.moveaxis(x, -1, channel)

    def evaluate(array):
        u.value = columns(np.asarray(array))
        return float(objective.value)

    return Exact(x, float(problem.value), evaluate)


def rms(a, b=0):
    return float(np.sqrt(np.mean(np.abs(np.asarray(a) - np.asarray(b, dtype=complex)) ** 2)))
