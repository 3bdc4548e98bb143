"""A folder of slices as one volume. Each slice is read and written by its own format."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gputv._base.errors import FileError, collected, warn
from gputv._io import dimensions
from gputv._io.blocks import Reader, Region
from gputv._io.dataset import Dataset, FileWarning, ReadOptions
from gputv._io.dicom import series as dicom_series
from gputv._io.formats import DICOM, OME_ZARR, TABLE, ZARR, kind_in_folder, recognise, split_name
from gputv._io.naming import blaming, listing
from gputv._io.reading import open_file
from gputv._io.writing import check_writable, lost_metadata, write_into

_NUMBER = re.compile(r"(\d+)")
_FEWEST = 3  # files that look like a stack


@dataclass(frozen=True)
class Header:
    files: NDArray[Any]  # their paths, along the leading axes
    options: ReadOptions  # for each of them
    suffix: str | None  # of the slices that are written, if it is not their own
    first: Dataset

    def irreplaceable(self) -> list[str]:
        own = [] if self.first.header is None else self.first.header.irreplaceable()
        return own + ["the alpha channel"] * (self.first.alpha is not None)

    def outputs(self, folder: Path) -> list[Path]:
        return [folder / output_name(file, self.suffix) for file in self.files.flat]


@dataclass(frozen=True)
class _Slices(Reader):
    files: NDArray[Any]
    options: ReadOptions
    layout: str  # which every slice must have

    def read(self, region: Region) -> NDArray[Any]:
        values = np.empty([part.stop - part.start for part in region], self.dtype)
        leading = self.files.ndim
        for at, file in np.ndenumerate(self.files[region[:leading]]):
            with collected():  # the first slice has spoken for all
                one = _open(file, self.options)
            if _layout(one) != self.layout:
                _check_alike(list(self.files.flat), self.options)
            with blaming(file.name):
                values[at] = (one.data if one.reader is None else one.reader)[region[leading:]]
        return values


def members(folder: Path, given: tuple[Path, ...] = ()) -> tuple[list[Path], list[Path]]:
    """Return the files of a stack in natural order, and the images of other formats beside them."""
    if given:
        return sorted(given, key=_natural), []
    entries = (path for path in folder.iterdir() if not path.name.startswith("."))
    kinds = {path: kind_in_folder(path) for path in sorted(entries, key=_natural)}
    images = {
        path: kind
        for path, kind in kinds.items()
        if kind not in (None, TABLE, ZARR, OME_ZARR) and not path.name.endswith(".plot.png")
    }
    usual = [kind for kind, _ in Counter(images.values()).most_common(1)]
    files = [path for path, kind in images.items() if kind in usual]
    return files, [path for path, kind in images.items() if kind not in usual]


def output_name(file: Path, suffix: str | None) -> str:
    return split_name(file.name)[0] + suffix if suffix else file.name


def look_like_a_stack(files: list[Path]) -> bool:
    """Tell whether files are numbered planes of one size. Only two of them are opened."""
    if len(files) < _FEWEST or len({_NUMBER.sub("0", file.name) for file in files}) > 1:
        return False
    try:
        with collected():
            first, last = (open_file(file) for file in (files[0], files[-1]))
    except (FileError, OSError, MemoryError):
        return False
    return _layout(first) == _layout(last) and _plane_axes(first) in ("YX", "YXS")


def read(path: Path, options: ReadOptions) -> Dataset:
    assert options.stack is not None
    found, others = members(path, options.stack.files)
    if not found:
        raise FileError("it holds no slices of a known format; subfolders are not entered")
    if others:
        warn(f"these files of other formats are left out: {listing(others)}", FileWarning)
    each, arrangement = replace(options, stack=None), None
    with blaming(found[0].name):
        is_dicom = recognise(found[0]) is DICOM
    if is_dicom:
        found, arrangement = dicom_series.arrange(found, options.series)
        opened = _check_alike(found, each)  # each may be rescaled in its own way
    else:
        _check_numbering(found)
        opened = [_open(found[0], each)]
    first, files = opened[0], np.array([file.absolute() for file in found], object)
    axes = _plane_axes(first)
    if arrangement is None:
        axes = next(letter for letter in "ZTI" if letter not in axes or letter == "I") + axes
    else:
        files, axes = files[arrangement.order], arrangement.axes + axes
        first = replace(first, voxel=arrangement.voxel, affine=arrangement.affine)
    shape, dtype = first.data.shape, np.result_type(*{one.data.dtype for one in opened})
    return Dataset.on_disk(
        _Slices(
            files.shape + shape,
            dtype,
            files,
            each,
            _layout(first),
            chunks=(1,) * files.ndim + shape,
        ),
        axes,
        header=Header(files, each, options.stack.suffix, first),
        marks=tuple({mark for one in opened for mark in one.marks}),
        affine=first.affine if is_dicom or axes[0] != "Z" else None,
        **{
            name: getattr(first, name)
            for name in ("voxel", "colour", "profile", "exif", "no_data", "left_behind")
        },
        gain=first.gain,
    )


def prepare(dataset: Dataset, name: str) -> Dataset:
    return dataset


def check_target(target: Path, dataset: Dataset) -> None:
    outputs = dataset.header.outputs(target)
    if twice := [name for name, count in Counter(outputs).items() if count > 1]:
        raise FileError(f"{twice[0]} would be written from two slices of that name")
    with collected():
        check_writable(outputs[0], _slice(dataset, (0,) * dataset.header.files.ndim))


def save(folder: Path, dataset: Dataset, target: Path) -> None:
    """A new folder appears as a whole. Into one that exists, the slices move one by one."""
    header: Header = dataset.header
    if not folder.is_relative_to(target.resolve()):
        folder /= target.resolve().name
        folder.mkdir()
    lost: dict[str, None] = {}
    for at, output in zip(np.ndindex(header.files.shape), header.outputs(folder), strict=True):
        one = _slice(dataset, at)
        write_into(folder, output, one)
        lost |= dict.fromkeys(lost_metadata(output, one))
    if lost:
        warn(f"the slices in {target.name} do not keep {', '.join(lost)}", FileWarning)


def _slice(dataset: Dataset, at: tuple[int, ...]) -> Dataset:
    """Return a slice's own file, with its part of the dataset's samples."""
    with collected():
        one = _open(dataset.header.files[at], dataset.header.options)
    void = None if dataset.void is None else dataset.void[at]
    shared = {name: getattr(dataset, name) for name in ("converted", "origin", "no_data")}
    return replace(one, data=dataset.data[at], void=void, reader=None, **shared)


def _open(file: Path, options: ReadOptions) -> Dataset:
    with blaming(file.name):
        return open_file(file, options)


def _plane_axes(one: Dataset) -> str:
    """A slice's own depth of one sample leaves the letter Z to the stack."""
    axes = dimensions.with_space(one.picture_axes)
    return "".join(
        "I" if (a, n) == ("Z", 1) else a for a, n in zip(axes, one.data.shape, strict=True)
    )


def _layout(one: Dataset) -> str:
    rescales = getattr(one.header, "rescales", None)
    return (one.as_dtype(rescales[0].stored) if rescales else one).describe()


def _check_alike(files: list[Path], options: ReadOptions) -> list[Dataset]:
    """Name the slices that differ from most. Return all, without any samples."""
    opened = [_open(file, options).as_stand_in() for file in files]
    layouts = [_layout(one) for one in opened]
    usual = Counter(layouts).most_common(1)[0][0]
    pairs = zip(files, layouts, strict=True)
    if odd := [f"{file.name} is {layout}" for file, layout in pairs if layout != usual]:
        raise FileError(f"most slices are {usual}, but {listing(odd)}")
    return opened


def _natural(path: Path) -> tuple[list[Any], str]:
    """Order names as people do: 2 comes before 10."""
    parts = _NUMBER.split(str(path).casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], str(path)


def _check_numbering(files: list[Path]) -> None:
    """Warn of names that suggest a missing slice, or several stacks or channels in one folder."""
    parts = [_NUMBER.split(split_name(file.name)[0]) for file in files]
    varying = [column for column in itertools.zip_longest(*parts) if len(set(column)) > 1]
    if len(varying) == 1 and all(part and part.isdecimal() for part in varying[0]):
        if after := _gaps(map(int, varying[0])):
            gaps = listing([files[k] for k in after])
            warn(f"slices may be missing: the numbers jump after {gaps}", FileWarning)
    elif len(varying) > 1:
        warn(
            f"the names differ in more than one number, as {files[0].name} and {files[-1].name} "
            "do; if they are several stacks or channels, name the files of one",
            FileWarning,
        )


def _gaps(numbers: Iterable[int]) -> list[int]:
    steps = [b - a for a, b in itertools.pairwise(numbers)]
    return [k for k, step in enumerate(steps) if step > min(steps, default=math.inf)]
