"""The figure of --plot: input, result, residual and convergence."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gputv._base.atomic import atomic_write
from gputv._base.result import Result
from gputv._cli.jobs import FileJob
from gputv._io import Dataset
from gputv._io.extras import require

_LONGEST_SIDE = 1200
_MOST_SIGNALS = 6
_LEVELS = ("input", "result")  # the other panels show differences
# Names of files and columns are text, never formulas.
_PLAIN_TEXT = {"parse_math": False, "usetex": False}


@dataclass(frozen=True)
class Curve:
    """How a measure of the error fell with the iterations."""

    label: str
    iterations: Sequence[int]
    values: Sequence[float]


def convergence(result: Result) -> Curve:
    """Return the certified error at each check, or the gap where the model has no bound."""
    iterations = [check.iterations for check in result.history]
    bounds = [check.error_bound for check in result.history if check.error_bound is not None]
    if len(bounds) == len(iterations):
        return Curve("certified RMS error", iterations, bounds)
    return Curve("duality gap", iterations, [check.gap for check in result.history])


def draw(
    job: FileJob,
    dataset: Dataset,
    result: NDArray[Any],
    parts: dict[str, NDArray[Any]],
    curve: Curve | None,
    overwrite: bool,
) -> None:
    """Write the job's plot. A stack shows its middle plane, and a table a row per column."""
    assert job.plot is not None
    arrays = _shown(dataset, result, parts)
    is_signal = bool(dataset.columns) or sum(length > 1 for length in result.shape) < 2
    rows = min(len(dataset.columns) or 1, _MOST_SIGNALS)

    # A Figure of its own needs no display, and leaves pyplot's state alone.
    figure_type = require("matplotlib.figure", "plot", "--plot").Figure
    columns = len(arrays) + (curve is not None)
    figure = figure_type((4.2 * columns, 2.2 + 2 * rows), layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    for row in range(rows):
        panels = {title: figure.add_subplot(grid[row, k]) for k, title in enumerate(arrays)}
        for title, panel in panels.items():
            panel.set_title("" if row else title)
            if is_signal:
                signals = arrays[title].reshape(-1, len(dataset.columns) or 1)
                panel.plot(signals[:, row], linewidth=0.9)
            else:
                axes = dataset.picture_axes
                reference = _plane(arrays["input"], axes) if title in _LEVELS else None
                draw_plane(panel, _plane(arrays[title], axes), reference)
        if is_signal:
            panels["result"].sharey(panels["input"])
        if dataset.columns:
            panels["input"].set_ylabel(_printable(dataset.columns[row]), **_PLAIN_TEXT)
    if curve is not None:
        _draw_curve(figure.add_subplot(grid[:, -1]), curve)
    save(figure, job.source.name, job.plot, overwrite)


def save(figure: Any, title: str, path: Path, overwrite: bool) -> None:
    """Write a figure under a title, which may hold any text."""
    figure.suptitle(_printable(title), **_PLAIN_TEXT)
    with warnings.catch_warnings(), atomic_write(path, overwrite) as stream:
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=100)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _shown(
    dataset: Dataset, result: NDArray[Any], parts: dict[str, NDArray[Any]]
) -> dict[str, NDArray[Any]]:
    """Return each panel's values by its title. Complex levels show as magnitudes."""
    data = dataset.data.astype(np.result_type(result, np.float32))
    if dataset.void is not None:
        data, result = (np.where(dataset.void, np.nan, array) for array in (data, result))
    differences = parts or {"residual": data - result}
    if data.dtype.kind == "c":
        data, result = np.abs(data), np.abs(result)
    return {"input": data, "result": result} | {title: x.real for title, x in differences.items()}


def _plane(array: NDArray[Any], axes: str) -> NDArray[Any]:
    """Return rows and columns, and colours if there are three, from the middle of the rest."""
    long = [k for k, length in enumerate(array.shape) if length > 1]
    kept = [axes.index(letter) for letter in "YX"] if {"Y", "X"} <= set(axes) else long[-2:]
    if "S" in axes and array.shape[axes.index("S")] == 3:
        kept.append(axes.index("S"))
    array = np.moveaxis(array, kept, range(len(kept)))
    while array.ndim > len(kept):
        array = array[..., array.shape[-1] // 2]
    step = math.ceil(max(array.shape[:2]) / _LONGEST_SIDE)
    return array[::step, ::step]


def draw_plane(panel: Any, plane: NDArray[Any], reference: NDArray[Any] | None) -> None:
    """Show levels on the scale of ``reference``, or else a difference around mid-grey."""
    scale = np.abs(plane) if reference is None else reference
    finite = scale[np.isfinite(scale)]
    low, high = np.percentile(finite, [0.1, 99.9]) if finite.size else (0.0, 1.0)
    if reference is None:
        low = -high
        panel.set_title(f"{panel.get_title()} (\N{PLUS-MINUS SIGN}{high:.3g})")
    levels = (plane - low) / (high - low) if high > low else np.full(plane.shape, 0.5)
    panel.imshow(np.clip(levels, 0, 1), cmap="gray", vmin=0, vmax=1)
    panel.set_axis_off()


def _draw_curve(panel: Any, curve: Curve) -> None:
    panel.set_title("convergence")
    panel.plot(curve.iterations, curve.values, marker=".")
    if any(0 < value < np.inf for value in curve.values):
        panel.set_yscale("log")
    panel.set(xlabel="iteration", ylabel=curve.label)
