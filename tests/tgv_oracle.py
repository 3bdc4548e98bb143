"""TGV written out for CVXPY from its definition, site by site, with no code of gputv."""

import itertools
import warnings

import cvxpy as cp
import numpy as np
from scipy import sparse


def _terms(shape, spacing):
    """Matrices on u and the slopes, one after another: a list for each of the two magnitudes."""
    count, axes = int(np.prod(shape)), range(len(shape))
    step = np.eye(len(shape), dtype=int)

    def exists(field, site):  # field 0 is u, and field k + 1 the slope along axis k
        ends = np.array(shape) - (step[field - 1] if field else 0)
        return np.all((site >= 0) & (site < ends))

    def matrix(*entries):
        rows = sparse.lil_matrix((count, (1 + len(shape)) * count))
        for row, site in enumerate(map(np.array, np.ndindex(shape))):
            if all(exists(field, site + shift) for field, shift, _ in entries):
                for field, shift, value in entries:
                    rows[row, field * count + np.ravel_multi_index(site + shift, shape)] += value
        return rows.tocsr()

    def forward(field, axis, factor=1.0):
        return (field, step[axis], factor / spacing[axis]), (field, 0, -factor / spacing[axis])

    first = [matrix(*forward(0, k), (k + 1, 0, -1)) for k in axes]
    second = [matrix((k + 1, 0, 1 / spacing[k]), (k + 1, -step[k], -1 / spacing[k])) for k in axes]
    for k, j in itertools.combinations(axes, 2):
        second.append(matrix(*forward(k + 1, j, 0.5**0.5), *forward(j + 1, k, 0.5**0.5)))
    return first, second


def tgv(u, shape, tgv_ratio=2.0, spacing=1):
    """An expression whose minimum over its own variable is TGV of u, of shape (sites, channels)."""
    both = cp.vstack([u, cp.Variable((len(shape) * u.shape[0], u.shape[1]))])
    first, second = (
        cp.sum(cp.norm(cp.hstack([matrix @ both for matrix in matrices]), 2, axis=1))
        for matrices in _terms(shape, np.broadcast_to(spacing, len(shape)))
    )
    return first + tgv_ratio * second


def minimum(objective):
    problem = cp.Problem(cp.Minimize(objective))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # at these tolerances "inaccurate" still means about 1e-9
        problem.solve("CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    assert problem.status in ("optimal", "optimal_inaccurate")
    return float(problem.value)


def _columns(data, channel_axis):
    """The grid's shape, and a column for each channel. Imaginary parts come last."""
    assert channel_axis in (None, -1)
    shape = data.shape if channel_axis is None else data.shape[:-1]
    flat = data.reshape(int(np.prod(shape)), -1)
    return shape, (np.hstack([flat.real, flat.imag]) if np.iscomplexobj(data) else flat).astype(
        float
    )


def value(data, channel_axis=None, **grid):
    shape, known = _columns(data, channel_axis)
    return minimum(tgv(known, shape, **grid))


def exact(data, weight, channel_axis=None, **grid):
    """The minimiser of one problem, and its objective."""
    shape, known = _columns(data, channel_axis)
    u = cp.Variable(known.shape)
    least = minimum(cp.sum_squares(u - known) / 2 + weight * tgv(u, shape, **grid))
    x, half = u.value, known.shape[1] // 2
    return (x[:, :half] + 1j * x[:, half:] if np.iscomplexobj(data) else x).reshape(
        data.shape
    ), least
