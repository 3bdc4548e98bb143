"""Pairing each input with its output."""

import argparse
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gputv._cli import console
from gputv._files import FileError, split_name

_PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_NO_FLOATS = (".png", ".jpg", ".jpeg")


@dataclass(frozen=True)
class Job:
    """One input and the files made from it: ``extras`` are further results, by their names."""

    source: Path
    target: Path
    extras: dict[str, Path]
    plot: Path | None

    def outputs(self) -> list[Path]:
        return [self.target, *self.extras.values(), *filter(None, [self.plot])]


def plan(args: argparse.Namespace, extras: tuple[str, ...] = ()) -> list[Job]:
    """Return the jobs, or raise if they would get in each other's way. Nothing is written yet."""
    output = Path(args.output)
    if not writes_folder(args):
        if args.format:
            raise FileError(f"--format is for an output folder; the name {output} sets the format")
        if not output.parent.is_dir():
            raise FileError(f"cannot write {output}: the folder {output.parent} does not exist")
        pairs = [(args.inputs[0], output)]
    elif not _is_folder(output) and (
        output.exists() or (_is_many(args) and _split(args.output)[1])
    ):
        raise FileError(f"with several inputs or a folder, OUT must be a folder, not {output}")
    else:
        pairs = [
            (source, output / _in_format(name, args.format))
            for given in args.inputs
            for source, name in _sources(given, output, args.recursive)
        ]
    _check_plot(args.plot, len(pairs))

    # a.png and a.tif need different names for their plots.
    stems = Counter(target.with_name(_split(target.name)[0] or "_") for _, target in pairs)
    jobs = []
    for source, target in pairs:
        stem, suffix = _split(target.name)
        stem = target.name if stems[target.with_name(stem or "_")] > 1 else stem
        signed = ".tif" if suffix.lower() in _NO_FLOATS else suffix
        more = {name: target.with_name(f"{stem}.{name}{signed}") for name in extras}
        plot = target.with_name(f"{stem}.plot.png") if args.plot is True else args.plot
        jobs.append(Job(source, target, more, plot))
    _check_collisions(jobs)
    return jobs


def writes_folder(args: argparse.Namespace) -> bool:
    """Tell whether OUT is a folder, which need not exist yet."""
    output = Path(args.output)
    named_so = args.output.endswith(("/", os.sep)) and output.suffix.lower() != ".zarr"
    return named_so or _is_folder(output) or _is_many(args)


def _is_many(args: argparse.Namespace) -> bool:
    return len(args.inputs) > 1 or _is_folder(args.inputs[0])


def _split(name: str) -> tuple[str, str]:
    return (name[:-5], name[-5:]) if name.lower().endswith(".zarr") else split_name(name)


def _in_format(name: Path, suffix: str | None) -> Path:
    return name.with_name(_split(name.name)[0] + suffix) if suffix else name


def _is_folder(path: Path) -> bool:
    """A Zarr array is a folder on disk, but one file to us."""
    if path.suffix.lower() == ".zarr" or not path.is_dir():
        return False
    return not any((path / marker).exists() for marker in ("zarr.json", ".zarray"))


def _sources(given: Path, output: Path, recursive: bool) -> list[tuple[Path, Path]]:
    """Return the files that an argument stands for, each with its name in the output folder."""
    if not _is_folder(given):
        return [(given, Path(given.name))]
    entries = list(_entries(given, output.resolve(), recursive))
    # A text file in a folder is more often a note than a table.
    known = [path for path in entries if _split(path.name)[1].lower() not in ("", ".txt")]
    if not known:
        raise FileError(f"{given} has no file of a known format; --recursive looks in subfolders")
    if others := sorted(set(entries) - set(known)):
        names = ", ".join(path.name for path in others[:3]) + (", ..." if others[3:] else "")
        console.say(
            f"{given}: leaving out {len(others)} subfolders or files of other kinds: {names}"
        )
    return [(path, path.relative_to(given)) for path in known]


def _entries(folder: Path, output: Path, recursive: bool) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.name.endswith((".plot.png", ".scratch")):
            continue
        if not _is_folder(path):
            yield path
        elif path.resolve() != output:
            descend = recursive and not path.is_symlink()
            yield from _entries(path, output, recursive) if descend else [path]


def _check_plot(plot: Path | bool | None, count: int) -> None:
    if not isinstance(plot, Path):
        return
    if count > 1:
        raise FileError(f"--plot {plot} is one file for {count} inputs: put a bare --plot last")
    if plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise FileError(f"--plot {plot} must end in one of {', '.join(_PLOT_SUFFIXES)}")
    if not plot.parent.is_dir():
        raise FileError(f"cannot write {plot}: the folder {plot.parent} does not exist")


def _check_collisions(jobs: list[Job]) -> None:
    """Only a job's own result may replace an input, and no file may be written twice."""
    sources = {os.path.realpath(job.source) for job in jobs}
    writers: dict[str, Path] = {}
    for job in jobs:
        for path in job.outputs():
            real = os.path.realpath(path)
            if real in writers:
                raise FileError(
                    f"{path} would be written twice, from {writers[real]} and {job.source}"
                )
            writers[real] = job.source
            if real in sources and (path is not job.target or real != os.path.realpath(job.source)):
                raise FileError(f"{path} is an input, and would be written over from {job.source}")
