"""The two halves of a step of conjugate gradients on  (P D D' P + C) d = P D g.

gputv/_solvers/jacobian.py says what the system means. Only g - D'd is wanted, so d is never formed.
The diagonal, STIFFNESS + C, is the preconditioner. Kernel: kernels/cpu/descent.cpp.
"""

from typing import NamedTuple

from gputv._base.arrays import Array, namespace
from gputv._problem.regularizers.base import Regularizer

STIFFNESS = 2.0
"""The diagonal of D D': a difference has two ends."""


class Iterate(NamedTuple):
    """The system and its iterate, all contiguous. The steps change the last four in place."""

    normal: Array  # as the dual: the unit vector that P removes, or 0
    compliance: Array  # C, for each group
    residual: Array  # as the dual, and preconditioned
    search: Array  # as the dual: the direction in which d moves
    change: Array  # as the primal: D' of that direction
    product: Array  # as the primal: g - D'd


class Descent:
    def __init__(self, regularizer: Regularizer, iterate: Iterate) -> None:
        self.regularizer, self.iterate = regularizer, iterate

    def turn(self, memory: Array) -> Array:
        """Take the next direction, with each item's `memory` of the last. Return the curvatures."""
        _, compliance, residual, search, change, _ = self.iterate
        for array, added in ((search, residual), (change, self.regularizer.adjoint(residual))):
            array *= _for(array, memory)
            array += added
        return _total(change * change) + _total(compliance * search * search)

    def descend(self, length: Array) -> tuple[Array, Array]:
        """Go each item's `length` along it. Return the squared sizes of residual and product."""
        normal, compliance, residual, search, change, product = self.iterate
        product -= _for(change, length) * change
        response, diagonal = self.regularizer.gradient(change), STIFFNESS + compliance
        response -= normal * namespace(normal).sum(normal * response, axis=(2, 3), keepdims=True)
        response += compliance * search
        response *= _for(response, length) / diagonal
        residual -= response
        return _total(diagonal * residual * residual), _total(product * product)


def _for(array: Array, values: Array) -> Array:
    xp = namespace(array)
    return xp.reshape(xp.astype(values, array.dtype), (-1,) + (1,) * (array.ndim - 1))


def _total(terms: Array) -> Array:
    xp = namespace(terms)
    return xp.sum(terms, axis=tuple(range(1, terms.ndim)), dtype=xp.float64)
