"""F(u, f) = (u - f)^2 / 2."""

from gputv._base.arrays import Array, clamp, namespace, nonzero
from gputv._problem.data_terms.base import Datum, Noise


class Gaussian(Noise):
    name = "gaussian"
    code = 1
    quadratic = True

    def step(self, primal: Array, pull: Array, datum: Datum, inertia: Array) -> Array:
        return primal + (self.force(primal, datum) - pull) / nonzero(inertia + datum.fidelity)

    def measure(self, primal: Array, pull: Array, datum: Datum) -> tuple[Array, Array, Array]:
        xp, fidelity = namespace(primal), datum.fidelity
        moved = primal - datum.value
        slope = fidelity * moved + pull
        # Clamping before the division keeps it finite where the fidelity is 0.
        floor = nonzero(fidelity)
        distance = clamp(slope, floor * (primal - datum.high), floor * (primal - datum.low)) / floor
        gap = xp.maximum(distance * (slope - 0.5 * fidelity * distance), 0.0)
        return 0.5 * fidelity * moved**2, gap, xp.where(fidelity > 0, fidelity, 1.0) * distance**2

    def force(self, level: Array, datum: Datum) -> Array:
        return datum.fidelity * (datum.value - level)
