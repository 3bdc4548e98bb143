"""Pairing each input with its output."""

import argparse
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gputv._base.errors import FileError
from gputv._cli import console
from gputv._io import slices, split_name
from gputv._io.dataset import Stack
from gputv._io.formats import FORMATS, files_of, format_named, kind_in_folder, split_container
from gputv._io.zarr.paths import SUFFIX, is_zarr

_PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_NO_SIDE_FILES = ("inputs", "output", "plot", "scratch")
_NO_FLOATS = ("", *(s for known in FORMATS if not known.holds_floats for s in known.suffixes))


@dataclass(frozen=True)
class FileJob:
    """One input and the files made from it: ``parts`` are further results, by their names."""

    source: Path
    target: Path
    parts: dict[str, Path]
    plot: Path | None
    slices: tuple[Path, ...] = ()  # the files in `target`, if that is a folder of slices

    def outputs(self) -> list[Path]:
        return [*(self.slices or [self.target]), *self.extras()]

    def extras(self) -> list[Path]:
        return [*self.parts.values(), *filter(None, [self.plot])]


def plan(args: argparse.Namespace, parts: tuple[str, ...] = ()) -> list[FileJob]:
    """Return the jobs, or raise if they would get in each other's way. Nothing is written yet."""
    if args.stack:
        pairs = _stack_pairs(args)
    else:
        pairs = _folder_pairs(args) if writes_folder(args) else [_lone_pair(args)]
    _check_plot(args.plot, len(pairs))
    stems = Counter(_without_suffix(target) for _, target in pairs)
    jobs = []
    for source, target in pairs:
        file, inner = split_container(target)
        if file.name in ("", ".."):
            file = file.resolve()
        stem, suffix = split_name(file.name)
        if stems[_without_suffix(target)] > 1:  # a.png and a.tif cannot share a.plot.png
            stem = file.name
        part_suffix = ".tif" if suffix.lower() in _NO_FLOATS else suffix
        part_paths = {
            name: file / f"{inner}.{name}"
            if inner
            else file.with_name(f"{stem}.{name}{part_suffix}")
            for name in parts
        }
        plot = file.with_name(f"{stem}.plot.png") if args.plot is True else args.plot
        names = _slice_names(source, args) if args.stack and not _names_a_file(target) else []
        jobs.append(FileJob(source, target, part_paths, plot, tuple(target / n for n in names)))
    _check_collisions(jobs, _side_files(args), args)
    scratch = filter(None, [getattr(args, "scratch", None)])
    _check_nothing_inside(
        jobs, [*args.inputs, *(job.source for job in jobs), *_side_files(args), *scratch]
    )
    return jobs


def writes_folder(args: argparse.Namespace) -> bool:
    """Tell whether OUT is a folder, which need not exist yet."""
    if args.stack:
        return len(args.inputs) > 1 and _is_folder(args.inputs[0])
    output = Path(args.output)
    named_so = args.output.endswith(("/", os.sep)) and not is_zarr(output)
    return named_so or _is_folder(output) or _is_many(args)


def stack_of(args: argparse.Namespace) -> Stack | None:
    """Return what --stack says. Files that are named are one stack, and each folder is one."""
    if not args.stack:
        return None
    return Stack(() if _is_folder(args.inputs[0]) else tuple(args.inputs), args.format)


def _stack_pairs(args: argparse.Namespace) -> list[tuple[Path, Path]]:
    output, folders = Path(args.output), list(filter(_is_folder, args.inputs))
    if args.recursive:
        raise FileError("--stack does not enter subfolders: name them, as in study/*/")
    if folders and folders != args.inputs:
        raise FileError("--stack takes folders, or else the files of one stack, but not both")
    if folders[1:]:
        if _names_a_file(output):
            raise FileError(f"with several stacks, OUT must be a folder, not {output}")
        return [
            (folder, output / (folder.resolve().name + (args.format or ""))) for folder in folders
        ]
    if _names_a_file(output):
        _lone_pair(args)
    elif output.suffix[1:].isalpha() and not (
        output.is_dir() or args.output.endswith(("/", os.sep))
    ):
        format_named(output)  # which lists the suffixes
    _check_parent(output)
    return [(folders[0] if folders else args.inputs[0].parent, output)]


def _names_a_file(path: Path) -> bool:
    has_format = split_name(path.name)[1] or split_container(path)[1] or path.exists()
    return bool(has_format) and not _is_folder(path)


def _slices(source: Path, args: argparse.Namespace) -> list[Path]:
    stack = stack_of(args)
    return slices.members(source, stack.files)[0] if stack else []


def _slice_names(source: Path, args: argparse.Namespace) -> list[str]:
    return [slices.output_name(file, args.format) for file in _slices(source, args)]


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
        hint = "" if args.stack is None else "; --stack reads slices as one volume"
        raise FileError(
            f"with several inputs or a folder, OUT must be a folder, not {output}{hint}"
        )
    sources = [found for given in args.inputs for found in _sources(given, output, args.recursive)]
    files = [source for source, _ in sources]
    if args.stack is False and not args.quiet and slices.look_like_a_stack(files):
        console.say(
            f"{files[0].name} to {files[-1].name} are solved one by one; if they are the slices of "
            "a volume, --stack smooths across them too"
        )
    return [(source, _target(source, output / name, args.format)) for source, name in sources]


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
        return [(given, Path(split_container(given)[0].name))]
    entries = list(_entries(given, output.resolve(), recursive))
    known = list(filter(kind_in_folder, entries))
    if not known:
        raise FileError(f"{given} has no file of a known format; --recursive looks in subfolders")
    if others := sorted(set(entries) - {file for path in known for file in files_of(path)}):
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
    if not (folder := split_container(path)[0].parent).is_dir():
        raise FileError(f"cannot write {path}: the folder {folder} does not exist")


def _side_files(args: argparse.Namespace) -> list[Path]:
    """Return the files that serve every input: all other paths among the arguments."""
    others = (value for name, value in vars(args).items() if name not in _NO_SIDE_FILES)
    listed = (item for value in others for item in (value if isinstance(value, list) else [value]))
    return [item for item in listed if isinstance(item, Path)]


def _check_collisions(
    jobs: list[FileJob], side_files: list[Path], args: argparse.Namespace
) -> None:
    """Only a job's own result may replace an input, and no file may be written twice."""

    def real(*paths: Path) -> set[str]:
        return {os.path.realpath(file) for path in paths for file in (path, *files_of(path))}

    own = [real(job.source, *_slices(job.source, args)) for job in jobs]
    shared = real(
        *side_files, *(file for path in side_files if _is_folder(path) for file in path.iterdir())
    )
    inputs = shared.union(*own)
    writers: dict[str, Path] = {}
    for job, sources in zip(jobs, own, strict=True):
        # A volume may not take the place of one of its slices.
        results = set(job.slices or ([] if args.stack else [job.target]))
        for path in job.outputs():
            # Writing a dataset into a file leaves the rest of that file.
            for place in {os.path.realpath(path)} if split_container(path)[1] else real(path):
                if place in writers:
                    raise FileError(
                        f"{path} would be written twice, from {writers[place]} and {job.source}"
                    )
                writers[place] = job.source
                in_place = path in results and place in sources
                if place in shared and len(jobs) > 1:
                    in_place = False  # it is the other jobs' input as well
                if place in inputs and not in_place:
                    raise FileError(
                        f"{path} is an input, and would be written over from {job.source}"
                    )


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
