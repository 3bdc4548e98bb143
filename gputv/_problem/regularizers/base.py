"""What a kind of total variation provides.

    TV(u) = sum over groups of  share * | cone(D u) |

The magnitude runs over a group's members and over the channels. The dual has the shape of D u,
(items, groups, members, channels, *places), and each of its groups lies in the cone and in a ball
of radius weight * share.
"""

from abc import ABC, abstractmethod

from gputv._base.arrays import Array, namespace, nonzero


class Variation(ABC):
    name: str

    unit: float = 1.0
    """The caller's differences are `unit` times those of `gradient`, which are kept near 1."""

    strength: float = 1.0
    """The caller's shares are `strength` times those of `share`, which are at most 1."""

    padded: bool = False
    """Whether the data gets a border of pinned zeros."""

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

    def share(self, like: Array) -> Array | float:
        """Each group's part of the weight, to broadcast against a dual on the device of `like`."""
        return 1.0

    def cone(self, vectors: Array) -> Array:
        """The part of a gradient or a dual that the magnitude counts."""
        return vectors

    def restrict(self, dual: Array) -> Array:
        """The dual, with 0 for the differences that do not exist."""
        return dual

    def route(self, pull: Array) -> Array | None:
        """Some dual whose adjoint is `pull`, which sums to 0, if one is cheap to find."""
        return None

    def squares(self, vectors: Array) -> Array:
        """The squared magnitude of each group."""
        if vectors.shape[2:4] == (1, 1):
            return vectors * vectors
        return namespace(vectors).sum(vectors * vectors, axis=(2, 3), keepdims=True)

    def project(self, dual: Array, radius: Array) -> Array:
        """The nearest feasible dual."""
        xp, dual = namespace(dual), self.cone(self.restrict(dual))
        return dual * (radius / nonzero(xp.maximum(xp.sqrt(self.squares(dual)), radius)))
