"""The misfit G(z) of the prediction z = A x, and its share of the duality gap."""

import math
from dataclasses import dataclass
from typing import ClassVar

from gputv._base.arrays import Array, at_least_tiny, is_complex, namespace
from gputv._problem.data_terms.poisson import log_ratio


def inner(first: Array, second: Array) -> float:
    """The real inner product. Complex numbers count as pairs of real ones."""
    xp = namespace(first)
    if is_complex(first):
        return inner(xp.real(first), xp.real(second)) + inner(xp.imag(first), xp.imag(second))
    return total(first * second)


def total(terms: Array) -> float:
    """Short sums along the last axis keep their digits, and are far quicker than one in float64."""
    xp = namespace(terms)
    return float(xp.sum(xp.sum(terms, axis=-1), dtype=xp.float64))


def norm(array: Array) -> float:
    return math.sqrt(inner(array, array))


@dataclass(frozen=True)
class LeastSquares:
    """G(z) = |z - data|^2 / 2."""

    data: Array
    degree: ClassVar[int] = 2

    def residual(self, z: Array) -> Array:
        return z - self.data

    def value(self, z: Array) -> float:
        return norm(z - self.data) ** 2 / 2

    def gap(self, z: Array, dual: Array) -> float:
        """G(z) + G*(dual) - <dual, z>."""
        return norm(z - self.data - dual) ** 2 / 2

    def largest_factor(self, dual: Array) -> float:
        """By which the dual may be multiplied before G* is infinite."""
        return math.inf


@dataclass(frozen=True)
class Counts:
    """G(z) = sum of u - data - data log(u / data), where u = z + background is the mean count."""

    data: Array
    background: Array
    degree: ClassVar[int] = 1

    def residual(self, z: Array) -> Array:
        return z + self.background - self.data

    def value(self, z: Array) -> float:
        return self._deviance(z + self.background)

    def gap(self, z: Array, dual: Array) -> float:
        return self._deviance((1 - dual) * (z + self.background))

    def largest_factor(self, dual: Array) -> float:
        return 1 / max(float(namespace(dual).max(dual)), 1e-30)

    def dual_prox(self, dual: Array, z: Array, sigma: Array | float) -> Array:
        """The prox of sigma G* at ``dual + sigma z``, in the form that does not cancel."""
        xp, room = namespace(z), 1 - dual - sigma * (z + self.background)
        product = sigma * self.data
        larger = (xp.abs(room) + xp.sqrt(room * room + 4 * product)) / 2
        return 1 - xp.where(room < 0, product / at_least_tiny(larger), larger)

    def _deviance(self, mean: Array) -> float:
        xp = namespace(mean)
        logarithm = log_ratio(mean, self.data)
        return total(xp.maximum(mean - self.data - self.data * logarithm, 0.0))
