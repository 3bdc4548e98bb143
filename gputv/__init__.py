"""Total-variation denoising with a certified distance from the exact minimiser."""

import importlib
from typing import TYPE_CHECKING, Any

from gputv._api.grid import denoise, solve
from gputv._api.total_variation import total_variation
from gputv._backends.devices import devices
from gputv._base.errors import ConvergenceWarning, DeviceError, NoiseWarning
from gputv._base.result import Result
from gputv._base.version import __version__ as __version__

if TYPE_CHECKING:
    from gputv import compat, operators
    from gputv._api.decompose import decompose
    from gputv._api.deconvolve import deconvolve
    from gputv._api.estimate_sigma import estimate_sigma
    from gputv._api.graphs import denoise_graph, solve_graph
    from gputv._api.inpaint import inpaint
    from gputv._api.prox import TotalVariation
    from gputv._api.reconstruct import reconstruct
    from gputv._problem.graphs.graph import Graph
    from gputv._splines import Mesh, Spline, fit_spline

__all__ = [
    "ConvergenceWarning",
    "DeviceError",
    "Graph",
    "Mesh",
    "NoiseWarning",
    "Result",
    "Spline",
    "TotalVariation",
    "compat",
    "decompose",
    "deconvolve",
    "denoise",
    "denoise_graph",
    "devices",
    "estimate_sigma",
    "fit_spline",
    "inpaint",
    "operators",
    "reconstruct",
    "solve",
    "solve_graph",
    "total_variation",
]

# These load on first use, so that `import gputv` needs only NumPy.
_LAZY = {
    "Graph": "_problem.graphs.graph",
    "denoise_graph": "_api.graphs",
    "solve_graph": "_api.graphs",
    "Mesh": "_splines",
    "Spline": "_splines",
    "fit_spline": "_splines",
    "TotalVariation": "_api.prox",
    "reconstruct": "_api.reconstruct",
    "deconvolve": "_api.deconvolve",
    "decompose": "_api.decompose",
    "estimate_sigma": "_api.estimate_sigma",
    "inpaint": "_api.inpaint",
}


def __getattr__(name: str) -> Any:
    if name in ("compat", "operators"):
        return importlib.import_module(f"gputv.{name}")
    if name not in _LAZY:
        raise AttributeError(f"module 'gputv' has no attribute {name!r}")
    return getattr(importlib.import_module(f"gputv.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
