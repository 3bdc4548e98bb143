"""Pairing each input with its output."""

import argparse
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gputv._base.errors import FileError
from gputv._cli import console
from gputv._io import split_name
from gputv._io.zarr.paths import SUFFIX, is_zarr

_PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_NO_SIDE_FILES = ("inputs", "output", "plot", "scratch")
_NO_FLOATS = (".png", ".jpg", ".jpeg")


@dataclass(frozen=True)
class FileJob:
    """One input and the files made from it: ``parts`` are further results, by their names."""

    source: Path
    target: Path
    parts: dict[str, Path]
    plot: Path | None

    def outputs(self) -> list[Path]:
        return [self.target, *self.parts.values(), *filter(None, [self.plot])]


def plan(args: argparse.Namespace, parts: tuple[str, ...] = ()) -> list[FileJob]:
    """Return the jobs, or raise if they would get in each other's way. Nothing is written yet."""
    pairs = _folder_pairs(args) if writes_folder(args) else [_lone_pair(args)]
    _check_plot(args.plot, len(pairs))
    stems = Counter(_without_suffix(target) for _, target in pairs)
    jobs = []
    for source, target in pairs:
        stem, suffix = split_name(target.name)
        if stems[_without_suffix(target)] > 1:  # a.png and a.tif cannot share a.plot.png
            stem = target.name
        part_suffix = ".tif" if suffix.lower() in _NO_FLOATS else suffix
        part_paths = {name: target.with_name(f"{stem}.{name}{part_suffix}") for name in parts}
        plot = target.with_name(f"{stem}.plot.png") if args.plot is True else args.plot
        jobs.append(FileJob(source, target, part_paths, plot))
    _check_collisions(jobs, _side_files(args))
    scratch = filter(None, [getattr(args, "scratch", None)])
    _check_nothing_inside(jobs, [*(job.source for job in jobs), *_side_files(args), *scratch])
    return jobs


def writes_folder(args: argparse.Namespace) -> bool:
    """Tell whether OUT is a folder, which need not exist yet."""
    output = Path(args.output)
    named_so = args.output.endswith(("/", os.sep)) and not is_zarr(output)
    return named_so or _is_folder(output) or _is_many(args)


def _lone_pair(args: argparse.Namespace) -> tuple[Path, Path]:
    output = Path(args.output)
    if args.format:
        raise FileError(f"--format is for an output folder; the name {output} sets the format")
    _check_parent(output)
    return args.inputs[0], output


def _folder_pairs(args: argparse.Namespace) -> list[tuple[Path, Path]]:
    output = Path(args.output)
    named_like_a_file = _is_many(args) and split_name(args.output)[1]
    if not _is_folder(output) and (output.exists() or named_like_a_file):
        raise FileError(f"with several inputs or a folder, OUT must be a folder, not {output}")
    return [
        (source, _target(source, output / name, args.format))
        for given in args.inputs
        for source, name in _sources(given, output, args.recursive)
    ]


def _is_many(args: argparse.Namespace) -> bool:
    return len(args.inputs) > 1 or _is_folder(args.inputs[0])


def _without_suffix(path: Path) -> Path:
    return path.parent / split_name(path.name)[0]


def _target(source: Path, path: Path, suffix: str | None) -> Path:
    """Return an output in the chosen format. An array in a Zarr group has no suffix to keep."""
    if suffix is None and is_zarr(source) and not is_zarr(path) and not split_name(path.name)[1]:
        suffix = SUFFIX
    return path.with_name(split_name(path.name)[0] + suffix) if suffix else path


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path)


def _sources(given: Path, output: Path, recursive: bool) -> list[tuple[Path, Path]]:
    """Return the files that an argument stands for, each with its name in the output folder."""
    if not _is_folder(given):
        return [(given, Path(given.name))]
    entries = list(_entries(given, output.resolve(), recursive))
    # A text file in a folder is more often a note than a table.
    known = [path for path in entries if split_name(path.name)[1].lower() not in ("", ".txt")]
    if not known:
        raise FileError(f"{given} has no file of a known format; --recursive looks in subfolders")
    if others := sorted(set(entries) - set(known)):
        names = ", ".join(path.name for path in others[:3]) + (", ..." if others[3:] else "")
        console.say(
            f"{given}: leaving out {len(others)} subfolders or files of other kinds: {names}"
        )
    return [(path, path.relative_to(given)) for path in known]


def _entries(folder: Path, output: Path, recursive: bool) -> Iterator[Path]:
    """Yield the files, and the subfolders that are not entered. What we wrote is passed over."""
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
    _check_parent(plot)


def _check_parent(path: Path) -> None:
    if not path.parent.is_dir():
        raise FileError(f"cannot write {path}: the folder {path.parent} does not exist")


def _side_files(args: argparse.Namespace) -> list[Path]:
    """Return the files that serve every input: all other paths among the arguments."""
    others = (value for name, value in vars(args).items() if name not in _NO_SIDE_FILES)
    listed = (item for value in others for item in (value if isinstance(value, list) else [value]))
    return [item for item in listed if isinstance(item, Path)]


def _check_collisions(jobs: list[FileJob], side_files: list[Path]) -> None:
    """Only a job's own result may replace an input, and no file may be written twice."""
    sources = {os.path.realpath(job.source) for job in jobs}
    shared = {os.path.realpath(path) for path in side_files}
    writers: dict[str, Path] = {}
    for job in jobs:
        for path in job.outputs():
            real = os.path.realpath(path)
            if real in writers:
                raise FileError(
                    f"{path} would be written twice, from {writers[real]} and {job.source}"
                )
            writers[real] = job.source
            in_place = path is job.target and real == os.path.realpath(job.source)
            if real in shared and len(jobs) > 1:
                in_place = False  # it is the other jobs' input as well
            if (real in sources or real in shared) and not in_place:
                raise FileError(f"{path} is an input, and would be written over from {job.source}")


def _check_nothing_inside(jobs: list[FileJob], needed: list[Path]) -> None:
    """An output that is a folder, as Zarr is, is replaced with all that lies in it."""
    folders = {job.target.resolve(): job.target for job in jobs if is_zarr(job.target)}
    for path in needed if folders else ():
        # A link lies in one place and leads to another, and either may go.
        around = [
            *path.resolve().parents,
            *(up.resolve() for up in Path(os.path.abspath(path)).parents),
        ]
        for folder in folders.keys() & around:
            raise FileError(f"{path} lies inside {folders[folder]}, and would be lost with it")
