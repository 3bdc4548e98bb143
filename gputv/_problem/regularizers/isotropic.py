"""TV(u) = sum over sites of sqrt(sum_k (D_k u)^2)."""

from gputv._problem.regularizers.grid import GridVariation


class Isotropic(GridVariation):
    name = "isotropic"
    code = 0
