"""F(u, f) = u - f log u, for u >= 0 and f >= 0, with 0 log 0 = 0."""

from gputv._base.arrays import Array, at_least_tiny, clamp, namespace
from gputv._problem.data_terms.base import DataTerm, Datum


def log_ratio(top: Array, bottom: Array) -> Array:
    """log(top / bottom), accurate where they are close."""
    xp = namespace(top)
    top, bottom = at_least_tiny(top), at_least_tiny(bottom)
    close = xp.log1p(xp.maximum((top - bottom) / bottom, -0.5))
    return xp.where(top < 0.5 * bottom, xp.log(top / bottom), close)


class Poisson(DataTerm):
    name = "poisson"
    non_negative = True

    def prox(self, primal: Array, minus_div: Array, datum: Datum, inverse_tau: Array) -> Array:
        """The positive root of x^2 - b x - k, in the form that does not cancel."""
        xp = namespace(primal)
        b = primal - (minus_div + datum.fidelity) / inverse_tau
        k = datum.fidelity * datum.value / inverse_tau
        larger = 0.5 * (xp.abs(b) + xp.sqrt(b * b + 4 * k))
        return xp.where(b < 0, k / at_least_tiny(larger), larger)

    def gap_terms(self, primal: Array, minus_div: Array, datum: Datum) -> tuple[Array, ...]:
        xp = namespace(primal)
        value, fidelity, low, high, _ = datum
        slope = fidelity + minus_div
        best = xp.where(slope > 0, clamp(fidelity * value / at_least_tiny(slope), low, high), high)
        misfit = fidelity * (primal - value - value * log_ratio(primal, value))
        gap = slope * (primal - best) - fidelity * value * log_ratio(primal, best)
        return xp.maximum(misfit, 0.0), xp.maximum(gap, 0.0), (primal - best) ** 2

    def balancing_force(self, level: Array, datum: Datum) -> Array:
        return datum.fidelity * (datum.value - level) / at_least_tiny(level)
