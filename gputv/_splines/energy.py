"""The objective of a fit, as sums over data points and quadrature nodes.

    E(c) = |O c - f|^2 / 2  +  sum over nodes of  w * (Phi(|G c|) - eps / 2)

In the dissertation's (5.24) and (5.50), O is ``observation``, f is ``values`` and eps is
``huber``. w is ``node_weights``: its lambda times the area that a node stands for. G is
``gradient``. The constant eps / 2 is left out here, where it would only cost digits.

Coefficients have shape (unknowns, channels). A field of gradients has shape
(channels, triangles, 2, nodes).
"""

import numpy as np
from scipy import sparse

from gputv._splines import bernstein
from gputv._splines.space import Space
from gputv._splines.triangles import Floats, barycentric_gradients


def inner(first: Floats, second: Floats) -> Floats:
    """Return the inner product of two fields at each node, of shape (triangles, 1, nodes)."""
    products: Floats = np.einsum("ctxq,ctxq->tq", first, second)
    return products[:, None]


class Energy:
    def __init__(
        self,
        space: Space,
        observation: sparse.csr_array,
        values: Floats,
        weight: float,
        huber: float,
    ) -> None:
        self.space, self.observation, self.values, self.huber = space, observation, values, huber
        self.gram = (observation.T @ observation).tocsc()
        nodes, shares = bernstein.quadrature(space.degree)
        self.node_weights = weight * space.mesh.areas[:, None, None] * shares

        # Derivatives along the two edges that leave corner 0 are the same on every triangle.
        # One 2x2 matrix for each triangle turns them into the gradient.
        by_corner = bernstein.derivatives(space.degree, nodes)
        along_edges = by_corner[1:] - by_corner[0]
        self._along_edges = along_edges.reshape(2 * len(nodes), -1)
        self._products = np.einsum("aqi,bqj->abqij", along_edges, along_edges).reshape(
            4 * len(nodes), -1
        )
        corners = space.mesh.vertices[space.mesh.triangles]
        self._to_edges = np.ascontiguousarray(barycentric_gradients(corners)[:, 1:])

    def residual(self, coefficients: Floats) -> Floats:
        residual: Floats = self.observation @ coefficients - self.values
        return residual

    def gradient(self, coefficients: Floats) -> Floats:
        local = coefficients.T[:, self.space.numbers]
        # Taking off one coefficient makes the gradient of a constant exactly zero.
        along_edges = (local - local[..., :1]) @ self._along_edges.T
        field: Floats = self._to_edges.mT @ along_edges.reshape(*local.shape[:2], 2, -1)
        return field

    def adjoint(self, field: Floats) -> Floats:
        """Return G' w field: the integral of the field against each basis function's gradient."""
        along_edges = self._to_edges @ (self.node_weights * field)
        local = along_edges.reshape(*field.shape[:2], -1) @ self._along_edges
        numbers, size = self.space.numbers.ravel(), self.space.size
        return np.column_stack([np.bincount(numbers, part.ravel(), size) for part in local])

    def stiffness(self, tensors: Floats) -> sparse.csc_array:
        """Return G' w A G for a 2x2 tensor A at each node, of shape (triangles, 2, 2, nodes)."""
        count = len(tensors)
        to_edges = np.einsum("tax,tby->tabxy", self._to_edges, self._to_edges).reshape(count, 4, 4)
        along_edges = to_edges @ (self.node_weights * tensors.reshape(count, 4, -1))
        return self.space.assemble(along_edges.reshape(count, -1) @ self._products)

    def value(self, residual: Floats, gradient: Floats) -> float:
        return float(np.vdot(residual, residual) / 2 + self._integral(self._huber(gradient)))

    def gap(self, residual: Floats, gradient: Floats, multiplier: Floats, dual: Floats) -> float:
        """Return a bound on E - min E, from any pair with O' multiplier + G' w dual = 0.

        The pair is scaled down until the dual lies in the unit ball. Each term is non-negative.
        """
        squares = inner(dual, dual)
        scale = 1 / np.sqrt(max(1.0, squares.max()))
        mismatch = residual - scale * multiplier
        conjugate = scale * inner(dual, gradient) - self.huber * scale**2 * squares / 2
        slack = np.maximum(self._huber(gradient) - conjugate, 0)
        return float(np.vdot(mismatch, mismatch) / 2 + self._integral(slack))

    def _huber(self, gradient: Floats) -> Floats:
        magnitude = np.sqrt(inner(gradient, gradient))
        quadratic = np.minimum(magnitude, self.huber)
        values: Floats = quadratic**2 / (2 * self.huber) + (magnitude - quadratic)
        return values

    def _integral(self, values: Floats) -> float:
        return float(np.vdot(self.node_weights, values))
