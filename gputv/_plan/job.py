"""A checked request: it accepts the caller's array, places the call, and fills `out`."""

import math
from dataclasses import dataclass, replace
from typing import Any, Protocol

import array_api_compat
import numpy as np

from gputv._backends.base import Backend
from gputv._backends.transfer import Restore, accept, run_placed, store
from gputv._base.arrays import Array, is_complex, mask_of, namespace, to_host
from gputv._base.memory import explained_memory
from gputv._base.options import Control, Model, Placement, Smoothing
from gputv._base.result import Result
from gputv._plan.building import dtypes
from gputv._plan.call import Call
from gputv._plan.layout import Layout
from gputv._problem.regularizers.base import Regularizer
from gputv._solvers.methods import check_method


class Domain(Protocol):
    """What the data lives on: a grid or a graph."""

    def arrange(self, shape: tuple[int, ...], is_complex: bool) -> tuple[Layout, Regularizer]:
        """Check the data's shape; say what each axis is and which differences are taken."""


@dataclass(frozen=True)
class Job:
    domain: Domain
    smoothing: Smoothing
    model: Model
    control: Control
    placement: Placement

    def solve(self, data: Any, out: Any = None) -> Result:
        check_method(self.control)
        array, restore, masked = accept(data)
        layout, regularizer = self.domain.arrange(tuple(array.shape), is_complex(array))
        if out is not None:
            _check_out(out, layout, namespace(array).finfo(dtypes(array)[1]).bits)

        def work(array: Array, backend: Backend, back: Restore) -> Result:
            call = Call(
                array=array,
                masked=masked,
                layout=layout,
                regularizer=regularizer,
                model=self.model,
                control=self.control,
                backend=backend,
                restore=lambda answer: restore(back(answer)),
            )
            with explained_memory(_bytes_needed(array, layout, regularizer), backend.device):
                return call.solve(self.smoothing)

        result = run_placed(array, self.placement, work, iterative=not regularizer.is_signal)
        if out is None:
            return result
        if isinstance(out, np.ndarray):
            np.copyto(out, to_host(result.x))
            if mask_of(out, out.shape) is not None:
                np.ma.asanyarray(out).mask = False
        else:
            store(out, result.x)
        return replace(result, x=out)


def _bytes_needed(array: Array, layout: Layout, regularizer: Regularizer) -> int:
    """For the centred data, the primal and the dual."""
    xp, size = namespace(array), math.prod(layout.shape)
    dual = size // max(math.prod(layout.sites), 1) * math.prod(regularizer.dual_shape)
    width = (4 if dtypes(array)[0] == xp.float32 else 8) * (2 if layout.is_complex else 1)
    return (2 * size + dual) * width


def _check_out(out: Any, layout: Layout, bits: int) -> None:
    if not hasattr(out, "dtype") or not hasattr(out, "__setitem__"):
        raise TypeError(f"out must be an array; got a {type(out).__name__}")
    if tuple(out.shape) != layout.shape:
        raise ValueError(f"out must have the data's shape {layout.shape}; got {tuple(out.shape)}")
    kind = "complex floating" if layout.is_complex else "real floating"
    xp = namespace(out)
    if not xp.isdtype(out.dtype, kind) or xp.finfo(out.dtype).bits < bits:
        raise TypeError(
            f"out must have a {kind} dtype of at least {bits} bits, or it would lose digits; "
            f"got {out.dtype}"
        )
    if not array_api_compat.is_writeable_array(out):
        raise ValueError("out must be writeable; got a read-only array")
