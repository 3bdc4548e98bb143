"""Inverse problems written out for CVXPY, with a dense matrix for the operator."""

import warnings

import cvxpy as cp
import numpy as np
from scipy import ndimage

from tests.oracle import Exact, variation


def matrix_of(function, shape):
    return np.stack([np.ravel(function(unit.reshape(shape))) for unit in np.eye(np.prod(shape))], 1)


def blur_matrix(psf, shape, mode):
    """For "unknown", from a larger image to the outputs that read nothing beyond it."""
    psf = np.asarray(psf) / np.sum(psf)
    if mode != "unknown":
        return matrix_of(lambda x: ndimage.convolve(x, psf, mode=mode), shape), shape
    larger = tuple(n + k - 1 for n, k in zip(shape, psf.shape, strict=True))
    return matrix_of(lambda x: ndimage.convolve(x, psf)[inside(psf, shape)], larger), larger


def inside(psf, shape):
    return tuple(
        slice((k - 1) // 2, (k - 1) // 2 + n) for n, k in zip(shape, psf.shape, strict=True)
    )


def minimum(matrix, data, weight, shape, *, bounds=None, fidelity=1.0, background=None, **options):
    """Least squares, or with a `background` Poisson counts. Channels and batches come first."""
    count, is_complex = matrix.shape[1], np.iscomplexobj(matrix) or np.iscomplexobj(data)
    parts = [cp.Variable(count) for _ in range(2 if is_complex and bounds is None else 1)]
    x = parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]
    trust = np.broadcast_to(fidelity, np.shape(data)).ravel()
    known = np.where(trust > 0, np.ravel(data), 0)
    if background is None:
        residual = cp.multiply(np.sqrt(trust), matrix @ x - known)
        pieces = (cp.real(residual), cp.imag(residual)) if is_complex else (residual,)
        objective = sum(map(cp.sum_squares, pieces)) / 2
    else:
        objective = trust @ cp.kl_div(known, matrix @ x + background)
    coupled, batch = options.pop("channel_axis", None) == 0, options.pop("axes", None) is not None
    sites = shape[1:] if coupled or batch else shape
    planes = [cp.reshape(part, (-1, np.prod(sites)), "C").T for part in parts]
    for item in range(shape[0]) if batch else [None]:
        columns = cp.hstack([plane if item is None else plane[:, [item]] for plane in planes])
        objective += variation(columns, sites, weights=weight, **options)
    low, high = bounds or (None, None)
    constraints = ([] if low is None else [x >= low]) + ([] if high is None else [x <= high])
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        least = problem.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    best = np.reshape(x.value, shape)

    def evaluate(array):
        for part, values in zip(parts, (np.real(array), np.imag(array)), strict=False):
            part.value = np.ravel(values).astype(float)
        return float(objective.value)

    return Exact(best, float(least), evaluate)
