"""Opening a Zarr array, without reading its samples."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gputv._base.errors import FileError
from gputv._io import dimensions
from gputv._io.blocks import Reader, Region
from gputv._io.calibration import Voxel
from gputv._io.dataset import Dataset, ReadOptions
from gputv._io.extras import require
from gputv._io.zarr import ome
from gputv._io.zarr.header import Header


@dataclass(frozen=True)
class _Chunks(Reader):
    array: Any

    def read(self, region: Region) -> Any:
        return self.array[region]


def read(path: Path, options: ReadOptions) -> Dataset:
    zarr = require("zarr", "dask", "reading Zarr")
    try:
        array = zarr.open(zarr.storage.LocalStore(path.absolute(), read_only=True), mode="r")
    except Exception as error:  # damaged metadata meets every kind of exception
        raise FileError(f"not a Zarr array, or a damaged one ({error})") from error
    if isinstance(array, zarr.Group):
        names = sorted(name for name, _ in array.members())
        example = f", such as {path / names[0]}" if names else ""
        raise FileError(f"it is a Zarr group: name one of its arrays{example}")
    if array.dtype.kind not in "biufc" or not array.ndim or not array.size:
        raise FileError(
            f"it holds {array.dtype} of shape {array.shape}; an array of numbers is needed"
        )
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get(
        dimensions.ATTRIBUTE
    )
    is_named = isinstance(names, list | tuple) and len(names) == array.ndim
    described = ome.describe(path, array.ndim)
    header = Header(array, tuple(names) if is_named else None, ome=described is not None)
    axes, voxel = described or (header.own_axes, Voxel())
    return Dataset.on_disk(
        _Chunks(array.shape, array.dtype, array, chunks=array.chunks),
        axes,
        voxel=voxel,
        header=header,
        marks=tuple((mark, mark) for mark in header.no_data),
        left_behind=("the group's OME metadata",) if described else (),
    )
