"""What a data term provides. The built-in ones also have a struct in kernels/data_terms.h."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from gputv._base.arrays import Array, at_least_tiny, namespace


class Datum(NamedTuple):
    """The operands of the data term, which broadcast against the primal."""

    value: Array
    fidelity: Array
    low: Array
    high: Array
    scale: Array = 1.0  # the caller's unit of `value`, for a term with a threshold of its own


class DataTerm(ABC):
    """The misfit F(u, f) of one noise model: convex in u, least at u = f, and weighed by c.

    Solvers see the data centred and divided by a scale s. They take F(s u, s f) / s**degree as the
    misfit, whose slope should be at most about 1. `minus_div` is D'p, minus the dual's divergence.
    """

    name: ClassVar[str]
    degree: ClassVar[int] = 1
    piecewise_linear: ClassVar[bool] = False  # with its only kink at the data
    non_negative: ClassVar[bool] = False  # whether the data must be so, and cannot be centred

    @property
    def quadratic(self) -> bool:
        """Whether F is exactly (u - f)^2 / 2, on which the error bound and several solvers rest."""
        return False

    @abstractmethod
    def prox(self, primal: Array, minus_div: Array, datum: Datum, inverse_tau: Array) -> Array:
        """The minimiser of ``c F(x, f) + minus_div x + (x - primal)^2 / (2 tau)``, with no box."""

    @abstractmethod
    def gap_terms(self, primal: Array, minus_div: Array, datum: Datum) -> tuple[Array, ...]:
        """Each element's misfit, misfit gap and distance, as `Sums` defines them."""

    @abstractmethod
    def balancing_force(self, level: Array, datum: Datum) -> Array:
        """The D'p under which the primal rests at `level`: minus a subgradient of c F."""

    def best_constant(self, datum: Datum) -> Array:
        """The constant that fits each channel of each item best."""
        xp = namespace(datum.value)
        sites = tuple(range(2, datum.value.ndim))
        fidelity = xp.broadcast_to(datum.fidelity, datum.value.shape)
        total, mass = (
            xp.sum(terms, axis=sites, keepdims=True, dtype=xp.float64)
            for terms in (fidelity * datum.value, fidelity)
        )
        return xp.astype(total / at_least_tiny(mass), datum.value.dtype)
