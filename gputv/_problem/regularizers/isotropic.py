"""TV(u) = sum over sites of sqrt(sum_k (D_k u)^2)."""

from gputv._problem.regularizers.grid import GridRegularizer


class Isotropic(GridRegularizer):
    name = "isotropic"
    takes_weight_map = True

    @property
    def is_edgewise(self) -> bool:
        return self.dims == 1
