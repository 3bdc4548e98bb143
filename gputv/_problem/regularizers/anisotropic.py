"""TV(u) = sum over sites of sum_k |D_k u|."""

from gputv._problem.regularizers.grid import GridVariation


class Anisotropic(GridVariation):
    name = "anisotropic"
    code = 1

    @property
    def groups(self) -> int:
        return self.dims
