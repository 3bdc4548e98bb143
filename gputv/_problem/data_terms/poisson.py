"""F(u, f) = u - f log u, for u >= 0 and f >= 0, with 0 log 0 = 0."""

from gputv._base.arrays import Array, clamp, namespace, nonzero
from gputv._problem.data_terms.base import Datum, Noise


def _log_ratio(top: Array, bottom: Array) -> Array:
    """log(top / bottom), accurate where they are close."""
    xp = namespace(top)
    top, bottom = nonzero(top), nonzero(bottom)
    close = xp.log1p(xp.maximum((top - bottom) / bottom, -0.5))
    return xp.where(top < 0.5 * bottom, xp.log(top / bottom), close)


class Poisson(Noise):
    name = "poisson"
    code = 3
    counts = True

    def step(self, primal: Array, pull: Array, datum: Datum, inertia: Array) -> Array:
        """The positive root of x^2 - b x - k, in the form that does not cancel."""
        xp = namespace(primal)
        b = primal - (pull + datum.fidelity) / inertia
        k = datum.fidelity * datum.value / inertia
        larger = 0.5 * (xp.abs(b) + xp.sqrt(b * b + 4 * k))
        return xp.where(b < 0, k / nonzero(larger), larger)

    def measure(self, primal: Array, pull: Array, datum: Datum) -> tuple[Array, Array, Array]:
        xp = namespace(primal)
        value, fidelity, low, high = datum
        slope = fidelity + pull
        best = xp.where(slope > 0, clamp(fidelity * value / nonzero(slope), low, high), high)
        misfit = fidelity * (primal - value - value * _log_ratio(primal, value))
        gap = slope * (primal - best) - fidelity * value * _log_ratio(primal, best)
        return xp.maximum(misfit, 0.0), xp.maximum(gap, 0.0), (primal - best) ** 2

    def force(self, level: Array, datum: Datum) -> Array:
        return datum.fidelity * (datum.value - level) / nonzero(level)
