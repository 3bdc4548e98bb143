"""Batches of symmetric, diagonally dominant tridiagonal systems along the last axis."""

import numpy as np

from gputv._base.arrays import Array, namespace


def solve_tridiagonal(diagonal: Array, upper: Array, right: Array) -> Array:
    """Solve for `right` of shape (items, channels, n), with a matrix for each item.

    `diagonal` and `upper` are (items, 1, n); ``upper[k]`` couples k and k + 1, and ends with 0.
    """
    if not isinstance(right, np.ndarray) or right.shape[2] < 2:
        return cyclic_reduction(diagonal, upper, right)
    from scipy.linalg import solveh_banded

    # The zeros in `upper` keep the items apart in one long system.
    items, channels, length = right.shape
    bands = np.stack([diagonal.ravel(), upper.ravel()])
    columns = np.moveaxis(right, 1, 0).reshape(channels, -1).T
    solution = solveh_banded(bands, columns, overwrite_ab=True, lower=True, check_finite=False)
    return np.moveaxis(solution.T.reshape(channels, items, length), 0, 1)


def cyclic_reduction(diagonal: Array, upper: Array, right: Array) -> Array:
    """Eliminate the odd unknowns all at once and recur: linear work in log n parallel steps."""
    xp, length = namespace(right), right.shape[2]
    if length == 1:
        return right / diagonal
    if length % 2:
        diagonal, upper, right = (
            xp.concat([array, xp.full_like(array[..., :1], fill)], axis=2)
            for array, fill in ((diagonal, 1.0), (upper, 0.0), (right, 0.0))
        )
    pivots, own = diagonal[..., 1::2], right[..., 1::2]
    back, forth = upper[..., ::2] / pivots, upper[..., 1::2] / pivots
    # `forth` ends with 0, so whatever rolls around the end adds nothing.
    even = cyclic_reduction(
        diagonal[..., ::2] - back * upper[..., ::2] - xp.roll(forth * upper[..., 1::2], 1, axis=2),
        -back * upper[..., 1::2],
        right[..., ::2] - back * own - xp.roll(forth * own, 1, axis=2),
    )
    odd = own / pivots - back * even - forth * xp.roll(even, -1, axis=2)
    return xp.reshape(xp.stack([even, odd], axis=3), right.shape)[..., :length]
