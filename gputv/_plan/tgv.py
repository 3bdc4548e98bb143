"""What ``tv="tgv"`` takes. Everything else is refused here, by name."""

from typing import Any

import numpy as np

from gputv._base import checks
from gputv._base.arrays import Array, Host, namespace
from gputv._base.options import Control, Model
from gputv._problem.regularizers.grid import GridRegularizer
from gputv._problem.regularizers.tgv import MOST_AXES, Tgv

DEFAULT_RATIO = 2.0
_RATIOS = 1e-4, 1e4  # in sites; beyond them one of the two terms is lost in the other's rounding


def check_ratio(tv: str, ratio: Any) -> None:
    if checks.amount("tgv_ratio", ratio, positive=True) != DEFAULT_RATIO and tv != "tgv":
        raise ValueError(f'tgv_ratio needs tv="tgv"; got tv="{tv}"')


def check_options(boundary: str, model: Model, control: Control) -> None:
    """Refuse what no problem with TGV takes, an inverse one included."""
    _refuse(
        {
            f'boundary="{boundary}"': boundary != "neumann",
            f'noise="{model.noise}"': model.noise != "gaussian",
            "huber": bool(model.huber),
            "bounds": model.bounds is not None,
            f'method="{control.method}"': control.method not in ("auto", "primal-dual"),
            "multiscale": bool(control.multiscale),
        }
    )


def check_model(model: Model, values: Array) -> None:
    """Refuse an uneven trust in the data, which only an inverse problem may have."""
    xp = namespace(values)
    missing = model.nan != "raise" and not bool(xp.all(xp.isfinite(values)))
    _refuse(
        {
            "a fidelity map": np.ndim(model.fidelity) > 0,
            "masked elements": model.masked is not None,
            f'missing data (nan="{model.nan}")': missing,
        }
    )


def _refuse(options: dict[str, bool]) -> None:
    if found := [name for name, present in options.items() if present]:
        raise ValueError(
            f'tv="tgv" does not take {" or ".join(found)}: do without, or take tv="isotropic"'
        )


def tgv_on(grid: GridRegularizer, ratio: float) -> Tgv:
    """TGV on the sites of a grid. Its ratio is a length, so it is counted in the finest spacing."""
    if grid.dims > MOST_AXES:
        raise ValueError(
            f'tv="tgv" takes at most {MOST_AXES} smoothed axes; got {grid.dims}. '
            "Name them with axes="
        )
    if not _RATIOS[0] <= ratio * grid.unit <= _RATIOS[1]:
        raise ValueError(
            f"tgv_ratio must lie between {_RATIOS[0]:g} and {_RATIOS[1]:g} times the finest "
            f"spacing, which is {1 / grid.unit:g}; got {ratio:g}. Twice that spacing is usual"
        )
    return Tgv(grid.sites, grid.scale, unit=grid.unit, ratio=ratio * grid.unit)


def ends_of_answer(box: Host, limits: Any) -> Host:
    """The answer may overshoot the data's range, so nothing clamps it, and it needs room."""
    half_range = box[..., 1] / 2 - box[..., 0] / 2
    if np.any(np.abs(box).max(axis=-1) > float(limits.max) - half_range):
        raise ValueError(
            f'under tv="tgv" the answer can leave the range of the data, which is too near the '
            f"largest {limits.dtype}: scale the data down"
        )
    return np.asarray(np.ones_like(box) * [-np.inf, np.inf])
