"""`gputv denoise` for volumes larger than memory. Dask and Zarr load only when it runs."""

import argparse
import hashlib
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gputv import _io
from gputv._base.errors import FileError, collected
from gputv._cli import console, options, records
from gputv._cli.flags import as_flag
from gputv._cli.records import Record
from gputv._io import Dataset
from gputv._io.extras import require
from gputv._io.formats import recognise, split_container
from gputv._io.zarr import Header as ZarrHeader
from gputv._io.zarr.paths import is_zarr
from gputv._plan.job import Job

# These change where and how fast a job runs, so it may be resumed with others.
_PLACEMENT = ("device", "fused", "threads")


def add_arguments(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--chunks",
        type=_chunks,
        metavar="N,N,...",
        help="solve in blocks of this shape: one length for all smoothed axes, one for each axis, "
        "or auto, which Zarr implies",
    )
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask scheduler whose workers share these files"
    )
    group.add_argument(
        "--scratch",
        type=Path,
        metavar="FOLDER",
        help="where the state and the checkpoint go; by default beside OUT",
    )
    group.add_argument(
        "--restart", action="store_true", help="discard the checkpoint of an interrupted job"
    )


def _chunks(text: str) -> tuple[int, ...]:
    if text == "auto":
        return ()  # not None, which stands for an absent flag
    parts = text.replace("x", ",").split(",")
    if not all(part.strip().isdecimal() and int(part) > 0 for part in parts):
        raise argparse.ArgumentTypeError(
            f"must be auto, or whole numbers above 0 as in 128 or 64,256,256; got {text!r}"
        )
    return tuple(map(int, parts))


def choose(source: Path, target: Path, args: argparse.Namespace) -> tuple[Dataset, bool]:
    """Open the input, and tell whether it takes the chunked path.

    A flag asks for that. So does Zarr at either end, if the input can be read in blocks.
    """
    flagged = args.restart or (args.chunks, args.scheduler, args.scratch) != (None,) * 3
    if not (flagged or is_zarr(source) or is_zarr(target)):
        return _io.read(source, options.read_options(args)), False
    dataset = _io.open_file(source, options.read_options(args))
    if flagged and dataset.reader is None:
        raise FileError(
            f"this {recognise(source).name} file cannot be read in chunks: solve it in memory"
        )
    in_blocks = dataset.reader is not None and (is_zarr(source) or not dataset.marks)
    return dataset, bool(flagged or in_blocks)


def run(dataset: Dataset, source: Path, target: Path, args: argparse.Namespace) -> Record:
    if args.plot:
        raise FileError("--plot is not available on the chunked path")
    for module in ("dask.array", "locket"):
        require(module, "dask", "the chunked path")
    from gputv._cli.out_of_core.solving import Resources, Target, solve_file
    from gputv._cli.out_of_core.sources import Source

    options.warn_of_unused(args, source)
    dataset = replace(options.with_colours(dataset, args), origin=args.origin)
    data, arguments = dataset.data, _arguments(args, dataset)
    dtype = np.dtype(args.dtype or data.dtype).newbyteorder("=")
    scratch = _scratch_folder(target, args.scratch)
    result, resumed = solve_file(
        Source(dataset),
        Target(target, dataset.as_dtype(dtype), args.overwrite),
        arguments,
        {as_flag(name): value for name, value in arguments.items() if name not in _PLACEMENT},
        Resources(scratch, args.chunks or None, args.scheduler, args.restart, args.progress),
        lambda message: None if args.quiet else console.say(f"{source}: {message}"),
    )
    record = {"shape": data.shape, "dtype": dtype.name, "resumed": resumed}
    record |= records.with_weight_map(records.describe(result), args)
    return record | records.geometry(arguments)


def _arguments(args: argparse.Namespace, dataset: Dataset) -> dict[str, Any]:
    """Return the options of the solve.

    Checkpoints record them. So where an OME group's axes give the same grid as the array's own,
    the options are those of the array by itself, under which such a job may have been begun.
    """
    arguments, header, data = options.solve_options(args, dataset), dataset.header, dataset.data
    if not (isinstance(header, ZarrHeader) and header.ome):
        return arguments

    def grid(given: dict[str, Any]) -> object:
        return Job.of(given).domain.arrange(data.shape, data.dtype.kind == "c")

    with suppress(ValueError), collected():
        plain = options.solve_options(args, Dataset(data, header.own_axes))
        grid(plain)  # which raises if --spacing counts the group's axes
        unspaced = {"spacing": None} if args.spacing else {}
        if grid(plain | unspaced) == grid(arguments | unspaced):
            return plain
    return arguments


def _scratch_folder(target: Path, parent: Path | None) -> Path:
    """A folder of our own, since it is removed in the end. Outputs may share a `parent`."""
    target = split_container(target)[0]
    if target.is_dir() and not is_zarr(target):  # of slices, beside which may be no room for us
        target /= "slices"
    if parent is None:
        return target.with_name(f"{target.name}.scratch")
    place = hashlib.sha256(os.fsencode(os.path.realpath(target))).hexdigest()[:8]
    return parent / f"{target.name}.{place}.scratch"
