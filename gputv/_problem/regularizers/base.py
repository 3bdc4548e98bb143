"""What a regulariser provides: a difference operator D, and a norm of the differences.

    TV(u) = sum over groups of  share * | cone(D u) |

The magnitude runs over a group's members and over the channels. The dual has the shape of D u,
(items, groups, members, channels, *places), and each of its groups lies in the cone and in a ball
of radius weight * share.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

from gputv._base.arrays import Array, at_least_tiny, namespace


class Regularizer(ABC):
    name: str

    unit: float = 1.0
    """The caller's differences are `unit` times those of `gradient`, which are kept near 1."""

    strength: float = 1.0
    """The caller's shares are `strength` times those of `share`, which are at most 1."""

    padded: bool = False
    """Whether the data gets a border of pinned zeros."""

    periodic: bool = False

    on_graph: ClassVar[bool] = False

    first_order: ClassVar[bool] = True
    """False for TGV, which has its own solver, and whose minimiser may leave the data's range."""

    takes_weight_map: ClassVar[bool] = False
    """Whether each group of the dual belongs to a site, and its kernels read that site's weight."""

    @property
    def is_signal(self) -> bool:
        """Whether it is a grid of one axis."""
        return False

    @property
    def is_edgewise(self) -> bool:
        """Whether it adds up the magnitudes of single differences, as on a graph."""
        return False

    @property
    def compact(self) -> bool:
        """Whether its tables of indices, if any, have 32 bits, as the kernels need."""
        return True

    @property
    @abstractmethod
    def dual_shape(self) -> tuple[int, ...]:
        """(groups, members, *places)."""

    @property
    @abstractmethod
    def norm_squared(self) -> float:
        """An upper bound on the squared operator norm of D, and above 0."""

    @abstractmethod
    def gradient(self, primal: Array) -> Array:
        """D u."""

    @abstractmethod
    def adjoint(self, dual: Array) -> Array:
        """D'p, which is minus the divergence."""

    @abstractmethod
    def links(self, items: int) -> tuple[Array, Array, Array]:
        """For each group of an edgewise dual: its two sites, and whether it exists. On the host."""

    @abstractmethod
    def stiffness(self, like: Array) -> float:
        """The RMS of its subgradient at white noise shaped as `like`, at weight 1."""

    def coarser(self) -> Self | None:
        """The same regulariser on about half as many sites along each axis, if there is one."""
        return None

    def share(self, like: Array) -> Array | float:
        """Each group's part of the weight, to broadcast against a dual on the device of `like`."""
        return 1.0

    def cone(self, vectors: Array) -> Array:
        """The part of a gradient or a dual that the magnitude counts."""
        return vectors

    def restrict(self, dual: Array) -> Array:
        """Set the differences that do not exist to 0, in place, and return the dual."""
        return dual

    def reweight(self, dual: Array, factor: Array) -> None:
        """Suit the dual, in place, to a weight that has changed by this factor."""
        dual *= factor

    def route(self, minus_div: Array) -> Array | None:
        """Some dual whose adjoint is `minus_div`, which sums to 0, if one is cheap to find."""
        return None

    def squares(self, vectors: Array) -> Array:
        """The squared magnitude of each group."""
        if vectors.shape[2:4] == (1, 1):
            return vectors * vectors
        return namespace(vectors).sum(vectors * vectors, axis=(2, 3), keepdims=True)

    def project(self, dual: Array, radius: Array) -> Array:
        """The nearest feasible dual."""
        xp = namespace(dual)
        dual = self.cone(self.restrict(xp.asarray(dual, copy=True)))
        return dual * (radius / at_least_tiny(xp.maximum(xp.sqrt(self.squares(dual)), radius)))
