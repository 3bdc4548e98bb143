"""What a noise model provides. Each is the twin of a struct in kernels/noise.h."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from gputv._base.arrays import Array, namespace, nonzero


class Datum(NamedTuple):
    """The operands of the data term, which broadcast against the primal."""

    value: Array
    fidelity: Array
    low: Array
    high: Array


class Noise(ABC):
    """A data term F(u, f). `pull` is D'p, the dual's force on the primal."""

    name: ClassVar[str]
    code: ClassVar[int]  # in the kernels
    quadratic: ClassVar[bool] = False  # else the term grows in proportion to the data's scale
    kinked: ClassVar[bool] = False  # whether it is linear on either side of the data
    counts: ClassVar[bool] = False  # whether the data must be non-negative, and cannot be centred

    @abstractmethod
    def step(self, primal: Array, pull: Array, datum: Datum, inertia: Array) -> Array:
        """The minimiser of ``c F(x, f) + pull x + inertia (x - primal)^2 / 2``, without the box."""

    @abstractmethod
    def measure(self, primal: Array, pull: Array, datum: Datum) -> tuple[Array, Array, Array]:
        """Each element's misfit, misfit gap and distance, as `Sums` defines them."""

    @abstractmethod
    def force(self, level: Array, datum: Datum) -> Array:
        """The pull under which the primal rests at `level`: minus a subgradient of c F."""

    def level(self, datum: Datum) -> Array:
        """The constant that fits each channel of each item best."""
        xp = namespace(datum.value)
        sites = tuple(range(2, datum.value.ndim))
        fidelity = xp.broadcast_to(datum.fidelity, datum.value.shape)
        total, mass = (
            xp.sum(terms, axis=sites, keepdims=True, dtype=xp.float64)
            for terms in (fidelity * datum.value, fidelity)
        )
        return xp.astype(total / nonzero(mass), datum.value.dtype)
