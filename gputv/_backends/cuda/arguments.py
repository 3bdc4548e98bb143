"""A problem as the kernels take it: the structs and template arguments of kernels/cuda/."""

import math
from typing import Any

import numpy as np

from gputv._backends.cuda.kernel import Variant
from gputv._base.arrays import Array, beside
from gputv._problem.problem import Problem
from gputv._problem.regularizers import VARIATIONS
from gputv._problem.regularizers.grid import GridVariation

NUMPY_TYPES: dict[str, np.dtype[Any]] = {"float": np.dtype("f4"), "double": np.dtype("f8")}
"""The dtype of each ``Real``."""

REALS: tuple[Variant, ...] = tuple((real,) for real in NUMPY_TYPES)
"""The variants of a kernel whose only template argument is ``Real``."""

# The structs Turn of grid.h and Cut of window.h. CuPy passes a NumPy array of one element by value.
TURN = np.dtype(
    [("iteration", "i8"), ("rule", "i4", 2), ("depth", "i4"), ("first_launch", "i4")], align=True
)
CUT = np.dtype([("margin", "i4"), ("kept", "i4"), ("count", "i4")], align=True)


def stencil(name: str, dims: int) -> str:
    """The C++ type of a kind of variation. Along one axis, isotropic and anisotropic coincide."""
    kind = "isotropic" if (name, dims) == ("anisotropic", 1) else name
    return f"gputv::{kind.capitalize()}<{dims}>"


STENCILS = {
    stencil(name, dims): (kind, dims) for dims in (2, 3, 1) for name, kind in VARIATIONS.items()
}
"""Each C++ type's twin and number of axes."""


def type_pairs(*dims: int) -> tuple[tuple[str, str], ...]:
    """Every ``Real`` and ``Tv`` for grids with these numbers of axes."""
    stencils = [name for name, (_, axes) in STENCILS.items() if axes in dims]
    return tuple((real, name) for real in NUMPY_TYPES for name in stencils)


def grid_of(problem: Problem) -> GridVariation | None:
    """The problem's grid, if the kernels take it."""
    variation = problem.variation
    return variation if isinstance(variation, GridVariation) and variation.dims <= 3 else None


def real_of(problem: Problem) -> str:
    """The template argument ``Real``."""
    return "float" if problem.data.dtype == np.float32 else "double"


def types_of(problem: Problem, grid: GridVariation) -> tuple[str, str]:
    """The template arguments ``Real`` and ``Tv``."""
    return real_of(problem), stencil(grid.name, grid.dims)


def noise_of(problem: Problem) -> np.int32:
    """The code of a struct of kernels/noise.h."""
    return np.int32(0 if problem.plain else problem.noise.code)


def observations_of(problem: Problem) -> tuple[Array, Array | None, Array | None]:
    """The arguments ``data``, ``fidelity`` and ``box``."""
    box = None if problem.plain else beside(problem.data, np.ascontiguousarray(problem.box))
    return problem.data, problem.fidelity, box


def layout_of(problem: Problem, grid: GridVariation) -> Any:
    """The struct ``Layout``."""
    fields = [
        ("length", "i8", 3),
        ("sites", "i8"),
        ("channels", "i8"),
        ("scale", problem.data.dtype, 3),
        ("noise", "i4"),
        ("periodic", "i4"),
    ]
    values = (
        (*grid.sites, 1, 1)[:3],
        math.prod(grid.sites),
        problem.data.shape[1],
        (*grid.scale, 1, 1)[:3],
        noise_of(problem),
        grid.periodic,
    )
    return np.array(values, np.dtype(fields, align=True))


def leading_arguments(problem: Problem, grid: GridVariation, table: Array) -> tuple[Any, ...]:
    """What every grid kernel takes before the state."""
    return layout_of(problem, grid), table, *observations_of(problem)
