"""F(u, f) = (u - f)^2 / 2."""

from gputv._base.arrays import Array, at_least_tiny, clamp, namespace
from gputv._problem.data_terms.base import DataTerm, Datum


class Gaussian(DataTerm):
    name = "gaussian"
    degree = 2

    @property
    def quadratic(self) -> bool:
        return type(self) is Gaussian  # a subclass may have changed the formulas

    def prox(self, primal: Array, minus_div: Array, datum: Datum, inverse_tau: Array) -> Array:
        descent = self.balancing_force(primal, datum) - minus_div
        return primal + descent / at_least_tiny(inverse_tau + datum.fidelity)

    def gap_terms(self, primal: Array, minus_div: Array, datum: Datum) -> tuple[Array, ...]:
        xp, fidelity = namespace(primal), datum.fidelity
        moved = primal - datum.value
        slope = fidelity * moved + minus_div
        # Clamping before the division keeps it finite where the fidelity is 0.
        floor = at_least_tiny(fidelity)
        distance = clamp(slope, floor * (primal - datum.high), floor * (primal - datum.low)) / floor
        gap = xp.maximum(distance * (slope - 0.5 * fidelity * distance), 0.0)
        return 0.5 * fidelity * moved**2, gap, xp.where(fidelity > 0, fidelity, 1.0) * distance**2

    def balancing_force(self, level: Array, datum: Datum) -> Array:
        return datum.fidelity * (datum.value - level)
