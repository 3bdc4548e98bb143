"""F(u, f) = |u - f|."""

from gputv._base.arrays import Array, at_least_tiny, clamp, namespace
from gputv._problem.data_terms.base import DataTerm, Datum


class Laplace(DataTerm):
    name = "laplace"
    piecewise_linear = True

    def prox(self, primal: Array, minus_div: Array, datum: Datum, inverse_tau: Array) -> Array:
        reach = datum.fidelity / inverse_tau
        moved = primal - datum.value - minus_div / inverse_tau
        return datum.value + (moved - clamp(moved, -reach, reach))

    def gap_terms(self, primal: Array, minus_div: Array, datum: Datum) -> tuple[Array, ...]:
        xp = namespace(primal)
        value, fidelity, low, high, _ = datum
        best = xp.where(minus_div < -fidelity, high, clamp(value, low, high))
        best = xp.where(fidelity < minus_div, low, best)
        misfit = fidelity * xp.abs(primal - value)
        gap = misfit - fidelity * xp.abs(best - value) + minus_div * (primal - best)
        return misfit, xp.maximum(gap, 0.0), (primal - best) ** 2

    def balancing_force(self, level: Array, datum: Datum) -> Array:
        """Elements that equal the level share what balances the others, as far as they can."""
        xp, sites = namespace(level), tuple(range(2, level.ndim))
        above, below = (
            xp.where(side, datum.fidelity, 0.0)
            for side in (datum.value > level, datum.value < level)
        )
        tied = datum.fidelity - above - below
        excess, room = (xp.sum(x, axis=sites, keepdims=True) for x in (above - below, tied))
        return above - below - tied * (clamp(excess, -room, room) / at_least_tiny(room))

    def best_constant(self, datum: Datum) -> Array:
        """The weighted median."""
        xp, shape = namespace(datum.value), datum.value.shape
        values, fidelity = (
            xp.reshape(xp.broadcast_to(array, shape), (*shape[:2], -1)) for array in datum[:2]
        )
        order = xp.argsort(values, axis=-1)
        ordered = xp.take_along_axis(values, order, axis=-1)
        mass = xp.take_along_axis(fidelity, order, axis=-1)
        below = xp.cumulative_sum(mass, axis=-1, dtype=xp.float64)
        median = xp.min(xp.where(2 * below >= below[..., -1:], ordered, xp.inf), axis=-1)
        return xp.reshape(median, shape[:2] + (1,) * (len(shape) - 2))
