"""TV(u) = sum over sites of sum_k |D_k u|."""

from gputv._problem.regularizers.grid import GridRegularizer


class Anisotropic(GridRegularizer):
    name = "anisotropic"
    takes_weight_map = True
    is_edgewise = True

    @property
    def groups(self) -> int:
        return self.dims
