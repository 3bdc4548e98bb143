"""Bernstein polynomials on one triangle, and integration over it.

    B_ijk(b) = d! / (i! j! k!) * b0^i * b1^j * b2^k,    i + j + k = d

where b holds the barycentric coordinates of a point.
"""

from functools import cache
from math import comb

import numpy as np
from scipy import special

from gputv._splines.triangles import Floats, Indices


@cache
def exponents(degree: int) -> Indices:
    """Return the (i, j, k) of each polynomial, in the order that every other array uses."""
    return np.array(
        [(i, j, degree - i - j) for i in range(degree, -1, -1) for j in range(degree - i, -1, -1)]
    )


def basis(degree: int, barycentric: Floats) -> Floats:
    """Return the value of each polynomial at each point, of shape (points, polynomials)."""
    powers = np.ones((degree + 1, 3, len(barycentric)))
    for power in range(degree):
        powers[power + 1] = powers[power] * barycentric.T
    i, j, k = exponents(degree).T
    multinomials = special.comb(degree, i) * special.comb(degree - i, j)
    values: Floats = (multinomials[:, None] * powers[i, 0] * powers[j, 1] * powers[k, 2]).T
    return values


def derivatives(degree: int, barycentric: Floats) -> Floats:
    """Return the derivatives by b0, b1 and b2, of shape (3, points, polynomials).

    That of B_ijk by b0 is d * B_(i-1)jk, of one degree less.
    """
    lower = degree * basis(degree - 1, barycentric)
    result = np.zeros((3, len(barycentric), len(exponents(degree))))
    for corner in range(3):
        result[corner][:, exponents(degree)[:, corner] > 0] = lower
    return result


def mass(degree: int) -> Floats:
    """Return the integrals of all products of two polynomials over a triangle of area 1.

    This is Theorem 5.4 of Matamba Messi's dissertation.
    """
    powers = exponents(degree)
    products: Floats = special.comb(powers[:, None] + powers, powers[:, None]).prod(axis=2)
    return products / (comb(2 * degree, degree) * comb(2 * degree + 2, 2))


def quadrature(degree: int) -> tuple[Floats, Floats]:
    """Return barycentric nodes, and weights of sum 1, that integrate squared gradients exactly.

    The triangle is cut into three quadrilaterals at its centroid, each with a Gauss product
    rule. The weights are positive, which keeps the energy convex, and the rule is symmetric, so
    the order of a triangle's corners does not matter.
    """
    if degree == 1:
        return np.full((1, 3), 1 / 3), np.ones(1)
    roots, weights = special.roots_sh_legendre(degree)
    s, t = np.repeat(roots, degree), np.tile(roots, degree)
    second, third = s / 2 - s * t / 6, t / 2 - s * t / 6
    nodes = np.column_stack([1 - second - third, second, third])
    areas = np.outer(weights, weights).ravel() * (3 - s - t) / 6
    return np.vstack([np.roll(nodes, turn, axis=1) for turn in range(3)]), np.tile(areas, 3)
