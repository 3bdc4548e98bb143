"""TV(u) = sum over sites of (sqrt(sum_k (D_k u)^2) + sqrt(sum_k (B_k u)^2)) / 2.

A gradient counts only at sites where all its components exist: (3.1.3) of Matamba Messi.
"""

import array_api_compat

from gputv._base.arrays import Array, at_least_tiny, namespace
from gputv._problem.regularizers.grid import GridRegularizer


class Symmetric(GridRegularizer):
    name = "symmetric"
    takes_weight_map = True
    sides = 2

    @property
    def groups(self) -> int:
        return 2

    def share(self, like: Array) -> Array | float:
        if self.periodic:
            return 0.5
        shape, device = (1, 2, 1, 1, *self.sites), array_api_compat.device(like)
        share = namespace(like).zeros(shape, dtype=like.dtype, device=device)
        share[(0, 0, 0, 0, *[slice(0, size - 1) for size in self.sites])] = 0.5
        share[(0, 1, 0, 0, *[slice(1, size) for size in self.sites])] = 0.5
        return share

    def carry(self, flows: list[Array]) -> Array:
        """Each link's flow is divided among the groups that hold the link."""
        xp = namespace(flows[0])
        dual = self.join(flows, self._shifted(flows))
        if self.periodic:
            return 0.5 * dual
        share = self.share(dual)
        ahead, behind = self.split(xp.asarray(share))
        before = [xp.roll(behind, -1, axis=axis) for axis in range(2, ahead.ndim)]
        after = self._shifted([ahead] * self.dims)
        holders = self.join([ahead + other for other in before], [behind + a for a in after])
        return dual * (share / at_least_tiny(holders))

    def route(self, minus_div: Array) -> Array:
        """In 3-D, links on some edges of the box are in no group: route again what they drop."""
        dual = super().route(minus_div)
        for turn in range(1, 1 if self.periodic or self.dims < 3 else 8 * self.dims):
            dual = dual + self.carry(self.flows(minus_div - self.adjoint(dual), turn % self.dims))
        return dual
