"""Hands a grid problem to the extension: kernels/cpu/grid/."""

from typing import Any

from gputv._backends.cpu import CpuBackend
from gputv._base.extension import native
from gputv._problem.problem import Problem
from gputv._problem.regularizers.grid import GridVariation


def compiled_grid(backend: CpuBackend, problem: Problem) -> Any:
    """The extension's view of the problem, or None if it has no kernel for it."""
    variation, dtype = problem.variation, problem.data.dtype
    if not isinstance(variation, GridVariation) or variation.dims > 3:
        return None
    return (native().Grid_float32 if dtype.itemsize == 4 else native().Grid_float64)(
        data=problem.data,
        fidelity=problem.fidelity,
        box=None if problem.plain else problem.box.astype(dtype, order="C"),
        variation=variation.code,
        noise=0 if problem.plain else problem.noise.code,
        periodic=variation.periodic,
        scale=(*variation.scale, 1.0, 1.0)[:3],
        threads=backend.threads,
        instructions=native().instruction_sets()[0],
    )
