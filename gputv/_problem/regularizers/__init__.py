"""The kinds of total variation on a grid, by the name that `tv=` takes."""

from gputv._problem.regularizers.anisotropic import Anisotropic
from gputv._problem.regularizers.grid import GridRegularizer
from gputv._problem.regularizers.isotropic import Isotropic
from gputv._problem.regularizers.symmetric import Symmetric
from gputv._problem.regularizers.upwind import Upwind

__all__ = ["REGULARIZERS", "Anisotropic", "Isotropic", "Symmetric", "Upwind"]

REGULARIZERS: dict[str, type[GridRegularizer]] = {
    kind.name: kind for kind in (Isotropic, Anisotropic, Upwind, Symmetric)
}
