"""Finding a dataset in an HDF5 file, and reading regions of it."""

import importlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gputv._base.errors import FileError
from gputv._io import series
from gputv._io.attributes import no_data_values, worth_naming
from gputv._io.blocks import Reader, Region
from gputv._io.dataset import Dataset, ReadOptions
from gputv._io.extras import require
from gputv._io.formats import split_container
from gputv._io.hdf5 import axes

_READ_AS_AXES = {"DIMENSION_LABELS", axes.ELEMENT_SIZE}


@dataclass(frozen=True)
class Header:
    file: Path
    name: str  # the dataset's path in it
    keys: tuple[str, ...]  # of its attributes
    has_marks: bool
    has_more: bool  # whether the file holds anything else

    def irreplaceable(self) -> list[str]:
        attributes = worth_naming(set(self.keys) - _READ_AS_AXES, self.has_marks)
        return attributes + ["the rest of the HDF5 file"] * self.has_more


@dataclass(frozen=True)
class _Slabs(Reader):
    file: Path
    name: str

    def read(self, region: Region) -> Any:
        with library().File(self.file, "r") as file:
            return file[self.name][region]


def library() -> Any:
    """Return h5py, with the filters of hdf5plugin if that is installed."""
    h5py = require("h5py", "io", "HDF5")
    with suppress(ImportError):
        importlib.import_module("hdf5plugin")
    return h5py


def filters(array: Any) -> dict[int, str]:
    """Return the numbers and names of the filters that a dataset's chunks pass through."""
    settings = array.id.get_create_plist()
    found = map(settings.get_filter, range(settings.get_nfilters()))
    return {code: name.decode(errors="replace") for code, _, _, name in found}


def read(path: Path, options: ReadOptions) -> Dataset:
    h5py, (path, inner) = library(), split_container(path)
    try:
        opened = h5py.File(path, "r")
    except BlockingIOError:
        raise FileError("another program has it open for writing") from None
    with opened as file:
        name = _chosen(h5py, file, f"/{inner}", options.series, path)
        array = file[name]
        _check_readable(h5py, array)
        letters, voxel = axes.describe(array)
        marks = no_data_values(array.attrs)
        around = ["/".join(name.split("/")[:k]) or "/" for k in range(1, name.count("/") + 1)]
        has_more = any(len(file[group]) > 1 or file[group].attrs for group in around)
        return Dataset.on_disk(
            _Slabs(array.shape, array.dtype, path.absolute(), name, chunks=array.chunks),
            letters,
            voxel=voxel,
            header=Header(path, name, tuple(array.attrs), bool(marks), has_more),
            marks=tuple((mark, mark) for mark in marks),
        )


def _chosen(h5py: Any, file: Any, name: str, wanted: int | str | None, path: Path) -> str:
    if isinstance(wanted, str) and isinstance(file.get(wanted), h5py.Dataset):
        name = "/" + wanted.strip("/")
    found = file.get(name)
    if isinstance(found, h5py.Dataset):
        return name
    arrays = _candidates(h5py, file, "/" if found is None else name)
    sizes = ["x".join(map(str, array.shape)) for array in arrays.values()]
    if found is None:
        cause = "is a link that leads nowhere" if name in file else "is not in it"
        raise FileError(f"{name} {cause}. Its images are: {', '.join(arrays) or 'none'}")
    if not arrays:
        raise FileError(f"it has no dataset of numbers with two or more axes under {name}")
    remedy = f"name one, as in {path}{next(iter(arrays))}"
    return list(arrays)[series.choose(list(arrays), sizes, wanted, "datasets", remedy)]


def _candidates(h5py: Any, file: Any, group: str) -> dict[str, Any]:
    """Return the images under a group by their paths. One that has several paths counts once."""
    names: list[str] = []
    file[group].visit_links(names.append)
    paths: dict[Any, str] = {}
    for name in (f"{group.rstrip('/')}/{name}" for name in names):
        array = file.get(name)
        if isinstance(array, h5py.Dataset) and array.ndim > 1 and array.dtype.kind in "biufc":
            paths.setdefault(array, name)
    return {name: array for array, name in paths.items()}


def _check_readable(h5py: Any, array: Any) -> None:
    if array.dtype.kind not in "biufc" or not array.shape:
        raise FileError(
            f"it holds {array.dtype} of shape {array.shape}; an array of numbers is needed"
        )
    for code, name in filters(array).items():
        if not h5py.h5z.filter_avail(code):
            raise FileError(
                f"it is compressed by filter {code} ({name or 'unnamed'}), which h5py lacks: "
                "pip install hdf5plugin brings Blosc, bitshuffle, LZ4, Zstandard and others"
            )
    # HDF5 would silently read the fill value in place of a virtual dataset's missing parts.
    folder = Path(array.file.filename).parent
    for name in {part.file_name for part in array.virtual_sources()} if array.is_virtual else ():
        places = (folder / name, folder / Path(name).name, Path(name))
        if name != "." and "%" not in name and not any(map(Path.exists, places)):
            raise FileError(f"it is a virtual dataset, and its part in {name} is missing")
