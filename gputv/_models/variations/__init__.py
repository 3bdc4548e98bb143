"""The kinds of total variation on a grid, by the name that `tv=` takes."""

from gputv._models.variations.anisotropic import Anisotropic
from gputv._models.variations.grid import GridVariation
from gputv._models.variations.isotropic import Isotropic
from gputv._models.variations.symmetric import Symmetric
from gputv._models.variations.upwind import Upwind

VARIATIONS: dict[str, type[GridVariation]] = {
    kind.name: kind for kind in (Isotropic, Anisotropic, Upwind, Symmetric)
}
