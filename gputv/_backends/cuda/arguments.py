"""A problem as the kernels take it: the structs and template arguments of kernels/cuda/."""

import math
from typing import Any

import numpy as np

from gputv._backends.base import data_term_code
from gputv._backends.cuda.kernel import Variant
from gputv._base.arrays import Array, on_device_of
from gputv._problem.problem import Problem
from gputv._problem.regularizers import Anisotropic, Isotropic, Symmetric, Upwind
from gputv._problem.regularizers.grid import GridRegularizer

NUMPY_TYPES: dict[str, np.dtype[Any]] = {"float": np.dtype("f4"), "double": np.dtype("f8")}
"""The dtype of each ``Real``."""

REALS: tuple[Variant, ...] = tuple((real,) for real in NUMPY_TYPES)
"""The variants of a kernel whose only template argument is ``Real``."""

# The structs Turn of grid.h and Cut of window.h. CuPy passes a NumPy array of one element by value.
TURN = np.dtype(
    [("iteration", "i8"), ("rule", "i4", 2), ("depth", "i4"), ("first_launch", "i4")], align=True
)
CUT = np.dtype([("halo", "i4"), ("kept", "i4"), ("count", "i4")], align=True)


def stencil(name: str, dims: int) -> str:
    """The C++ type of a kind of variation. Along one axis, isotropic and anisotropic coincide."""
    kind = "isotropic" if (name, dims) == ("anisotropic", 1) else name
    return f"gputv::{kind.capitalize()}<{dims}>"


GRID_KINDS = Isotropic, Anisotropic, Upwind, Symmetric
"""The regularisers that have a struct in kernels/regularizers.h."""

MOST_AXES = 4  # of the iteration and the gap

STENCILS = {stencil(k.name, dims): (k, dims) for dims in (2, 3, 4, 1) for k in GRID_KINDS}
"""Each C++ type's reference and number of axes."""


def type_pairs(*dims: int) -> tuple[tuple[str, str], ...]:
    """Every ``Real`` and ``Tv`` for grids with these numbers of axes."""
    stencils = [name for name, (_, axes) in STENCILS.items() if axes in dims]
    return tuple((real, name) for real in NUMPY_TYPES for name in stencils)


def real_of(problem: Problem) -> str:
    """The template argument ``Real``."""
    return "float" if problem.data.dtype == np.float32 else "double"


def types_of(problem: Problem, grid: GridRegularizer) -> tuple[str, str]:
    """The template arguments ``Real`` and ``Tv``."""
    return real_of(problem), stencil(grid.name, grid.dims)


def code_of(problem: Problem) -> np.int32:
    """The code of a struct of kernels/data_terms.h."""
    return np.int32(data_term_code(problem))


def observations_of(problem: Problem) -> tuple[Array, Array | None, Array | None]:
    """The arguments ``data``, ``fidelity`` and ``box``."""
    box = None if problem.plain else on_device_of(problem.data, np.ascontiguousarray(problem.box))
    return problem.data, problem.fidelity, box


def shape_of(problem: Problem, grid: GridRegularizer) -> Any:
    """The struct ``Shape``."""
    fields = [
        ("length", "i8", MOST_AXES),
        ("sites", "i8"),
        ("channels", "i8"),
        ("scale", problem.data.dtype, MOST_AXES),
        ("data_term", "i4"),
        ("periodic", "i4"),
    ]
    values = (
        (*grid.sites, 1, 1, 1)[:MOST_AXES],
        math.prod(grid.sites),
        problem.data.shape[1],
        (*grid.scale, 1, 1, 1)[:MOST_AXES],
        code_of(problem),
        grid.periodic,
    )
    return np.array(values, np.dtype(fields, align=True))


def leading_arguments(problem: Problem, grid: GridRegularizer, table: Array) -> tuple[Any, ...]:
    """What every grid kernel takes before the state."""
    return shape_of(problem, grid), table, *observations_of(problem)
