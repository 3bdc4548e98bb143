"""TV(u) = sum over sites of sqrt(sum_k min(D_k u, 0)^2 + max(B_k u, 0)^2).

A site counts its drops to its neighbours: (3.4) of Chambolle, Levine and Lucier.
"""

from gputv._base.arrays import Array, namespace
from gputv._problem.regularizers.grid import GridRegularizer


class Upwind(GridRegularizer):
    name = "upwind"
    takes_weight_map = True
    sides = 2

    def cone(self, vectors: Array) -> Array:
        xp = namespace(vectors)
        forward, backward = vectors[:, :, : self.dims, ...], vectors[:, :, self.dims :, ...]
        return xp.concat([xp.minimum(forward, 0.0), xp.maximum(backward, 0.0)], axis=2)

    def carry(self, flows: list[Array]) -> Array:
        return self.cone(self.join(flows, self._shifted(flows)))
