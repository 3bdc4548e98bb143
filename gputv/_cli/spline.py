"""Fit a continuous spline to an image, or to a polygon in it.

The output is the spline at the pixel centres. Pixels outside the outline keep their values.
Each plane of a stack is fitted by itself. An outline or a hole is a table of corners in
pixels: two columns in the order row, column, or named x and y.

examples:
  gputv spline noisy.png smooth.png --weight 20
  gputv spline noisy.png part.png --weight 20 --outline outline.csv --hole hole.csv --size 8
"""

import argparse
import functools
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import gputv
from gputv._base.errors import FileError
from gputv._cli import flags, in_memory, options, records, side_files, values
from gputv._cli.in_memory import Outcome
from gputv._cli.plot import Curve
from gputv._io import Dataset
from gputv._io.tables.corners import read_corners

USAGE = "IN... OUT --weight W [options]"
_DEGREE = 3  # the default of fit_spline
_SHARED = ("weight", "huber", "nan", "tol", "max_iter")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_files(parser)
    group = parser.add_argument_group("spline")
    group.add_argument("--degree", type=values.whole, metavar="D", help="of the polynomials (3)")
    group.add_argument("--outline", type=Path, metavar="FILE", help="the corners of the domain")
    group.add_argument(
        "--hole", type=Path, metavar="FILE", action="append", help="corners of a hole; repeatable"
    )
    group.add_argument("--size", type=values.positive, help="the triangles' side, in pixels")
    group.add_argument(
        "--adapt", type=values.whole, metavar="N", help="rounds of refining where the fit is poor"
    )
    group.add_argument("--method", choices=("newton", "fixed-point"), help="the algorithm (newton)")
    files = flags.without(flags.FILE_FLAGS, *flags.TABLE_FLAGS)
    flags.add_flags(parser, _SHARED + files, required=("weight",))


def run(args: argparse.Namespace) -> int:
    outline = _corners("--outline", args.outline) if args.outline else None
    holes = [_corners("--hole", path) for path in args.hole or ()]
    return in_memory.run(args, functools.partial(_fit, outline, holes))


def _corners(flag: str, path: Path) -> NDArray[np.float64]:
    with side_files.blaming(f"{flag} {path}"):
        return read_corners(path)


def _fit(
    outline: NDArray[Any] | None,
    holes: list[NDArray[Any]],
    dataset: Dataset,
    args: argparse.Namespace,
) -> Outcome:
    axes = _plane_axes(dataset)
    last = range(-len(axes), 0)
    data: Any = options.samples(dataset)
    planes = np.moveaxis(data, axes, last)
    fitted = np.array(np.ma.getdata(planes), np.result_type(planes.dtype, np.float32))
    height, width = (data.shape[axis] for axis in axes[:2])
    arguments = options.given(args, (*_SHARED, "degree", "adapt", "method"))
    if "S" in dataset.picture_axes:
        arguments["channel_axis"] = 2
    if outline is None and (holes or args.size):  # the outer edges of the outer pixels
        outline = np.array([[0, 0], [0, width], [height, width], [height, 0]]) - 0.5
    if outline is not None and args.size:  # now, since meshing alone may take minutes
        _check_memory(outline, holes, args, height * width)
    if outline is not None:
        arguments["mesh"] = gputv.Mesh.from_polygon(outline, holes, size=args.size)

    splines = []
    for index in np.ndindex(planes.shape[: -len(axes)]):
        spline = gputv.fit_spline(planes[index], **arguments)
        image = spline.to_image()
        np.copyto(fitted[index], image, where=~np.isnan(image))  # NaN is outside the mesh
        splines.append(spline)
    worst = records.worst(splines)
    return Outcome(
        np.moveaxis(fitted, last, axes),
        records.describe(worst) | {"triangles": len(worst.mesh.triangles)},
        Curve("objective", range(1, len(worst.history) + 1), list(worst.history)),
    )


def _check_memory(
    outline: NDArray[Any], holes: list[NDArray[Any]], args: argparse.Namespace, pixels: int
) -> None:
    from gputv._splines.mesh import check_fit_memory, size_for
    from gputv._splines.polygon import checked_polygon

    ratio = size_for(checked_polygon(outline, holes).area, 1) / args.size
    check_fit_memory(ratio * ratio, _DEGREE if args.degree is None else args.degree, pixels)


def _plane_axes(dataset: Dataset) -> list[int]:
    """Return the positions of the rows, the columns and any colours."""
    letters = dataset.picture_axes
    if set(letters) == {"Q"} and len(letters) > 1:
        letters = letters[:-2] + "YX"
    if not {"Y", "X"} <= set(letters):
        raise FileError(f"a spline needs an image, not {dataset.describe()}")
    return [letters.index(letter) for letter in "YXS" if letter in letters]
