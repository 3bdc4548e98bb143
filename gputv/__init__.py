"""Total-variation denoising with a certified distance from the exact minimiser."""

import importlib
from typing import TYPE_CHECKING, Any

from gputv._backends.devices import devices
from gputv._errors import ConvergenceWarning, DeviceError
from gputv._grid import denoise, solve
from gputv._result import Result
from gputv._total_variation import total_variation

if TYPE_CHECKING:
    from gputv import compat
    from gputv._decompose import decompose
    from gputv._graphs import Graph, denoise_graph, solve_graph
    from gputv._inpaint import inpaint
    from gputv._splines import Mesh, Spline, fit_spline
    from gputv._weights import estimate_sigma

__version__ = "0.3.0"
__all__ = [
    "ConvergenceWarning",
    "DeviceError",
    "Graph",
    "Mesh",
    "Result",
    "Spline",
    "compat",
    "decompose",
    "denoise",
    "denoise_graph",
    "devices",
    "estimate_sigma",
    "fit_spline",
    "inpaint",
    "solve",
    "solve_graph",
    "total_variation",
]

# These load on first use, so that `import gputv` needs only NumPy.
_LAZY = {
    "Graph": "_graphs",
    "denoise_graph": "_graphs",
    "solve_graph": "_graphs",
    "Mesh": "_splines",
    "Spline": "_splines",
    "fit_spline": "_splines",
    "decompose": "_decompose",
    "estimate_sigma": "_weights",
    "inpaint": "_inpaint",
}


def __getattr__(name: str) -> Any:
    if name == "compat":
        return importlib.import_module("gputv.compat")
    if name not in _LAZY:
        raise AttributeError(f"module 'gputv' has no attribute {name!r}")
    return getattr(importlib.import_module(f"gputv.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
