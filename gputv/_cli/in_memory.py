"""One job from end to end: read, compute, write, draw."""

import argparse
import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gputv import _io
from gputv._cli import options
from gputv._cli.batch import run_batch
from gputv._cli.jobs import FileJob
from gputv._cli.plot import Curve, draw
from gputv._cli.records import Record
from gputv._io import Dataset


@dataclass(frozen=True)
class Outcome:
    """What a subcommand made of one file's samples."""

    values: NDArray[Any]
    record: Record = field(default_factory=dict)
    curve: Curve | None = None
    parts: dict[str, NDArray[Any]] = field(default_factory=dict)  # by the names in FileJob.parts
    fills_void: bool = False  # the samples marked "no data" get values too


Compute = Callable[[Dataset, argparse.Namespace], Outcome]


def run(args: argparse.Namespace, compute: Compute, parts: tuple[str, ...] = ()) -> int:
    """Apply ``compute`` to every input, and return the exit status."""
    return run_batch(args, functools.partial(process, compute), parts)


def process(compute: Compute, job: FileJob, args: argparse.Namespace) -> Record:
    """Do a job whose data fits in memory, and return its record."""
    return finish(compute, _io.read(job.source, options.read_options(args)), job, args)


def finish(compute: Compute, dataset: Dataset, job: FileJob, args: argparse.Namespace) -> Record:
    """Do a job whose input has been read."""
    dataset = replace(options.with_colours(dataset, args), origin=args.origin)
    options.warn_of_unused(args, job.source)
    _io.check_writable(job.target, dataset.as_dtype(args.dtype))  # before a long solve
    outcome = compute(dataset, args)
    if outcome.fills_void:
        dataset = replace(dataset, void=None)
    values = np.ma.getdata(outcome.values)
    result = dataset.with_values(values, args.dtype)

    def due(path: Path) -> bool:
        files = dataset.header.outputs(path) if job.slices and path is job.target else [path]
        return not (args.skip_existing and all(map(_io.exists, files)))

    record = {"shape": dataset.data.shape, "dtype": result.data.dtype.name, **outcome.record}
    if dataset.columns:
        record["columns"] = dataset.columns
    if dataset.missing is not None and getattr(args, "nan", None) != "keep":
        record.setdefault("filled", int(dataset.missing.sum()))
    if due(job.target):
        _io.write(job.target, result, args.overwrite)
    for name, path in job.parts.items():
        record[name] = str(path)
        if due(path):
            _io.write(path, _signed(dataset, outcome.parts[name]), args.overwrite)
    if job.plot:
        record["plot"] = str(job.plot)
        if due(job.plot):
            draw(job, dataset, values, outcome.parts, outcome.curve, args.overwrite)
    return record


def _signed(dataset: Dataset, values: NDArray[Any]) -> Dataset:
    """Return a difference of images as a file: floats, in no colour space."""
    bare = replace(dataset, alpha=None, profile=None, exif=None, colour="plain")
    return bare.with_values(np.ma.getdata(values), values.dtype)
