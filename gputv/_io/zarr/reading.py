"""Opening a Zarr array, without reading its samples."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gputv._base.errors import FileError, warn
from gputv._io import dimensions, series
from gputv._io.blocks import Reader, Region
from gputv._io.calibration import Voxel
from gputv._io.dataset import Dataset, ReadOptions
from gputv._io.extras import require
from gputv._io.zarr import ome
from gputv._io.zarr.header import Header
from gputv._io.zarr.ome import OME_GROUP


@dataclass(frozen=True)
class _Chunks(Reader):
    array: Any

    def read(self, region: Region) -> Any:
        return self.array[region]


def read(path: Path, options: ReadOptions) -> Dataset:
    zarr = require("zarr", "dask", "reading Zarr")
    if found := ome.images(path) if path.is_dir() else []:
        path /= found[series.choose(found, [""] * len(found), options.series, "images")]
        path /= ome.levels(path)[0]
    elif options.series is not None:
        warn("--series does not apply to this Zarr file")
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
    header = Header(array, tuple(names) if is_named else None, described)
    axes, voxel = (described.letters, described.voxel) if described else (header.own_axes, Voxel())
    return Dataset.on_disk(
        _Chunks(array.shape, array.dtype, array, chunks=array.chunks),
        axes,
        voxel=voxel,
        header=header,
        marks=tuple((mark, mark) for mark in header.no_data),
        left_behind=_left_behind(described),
    )


def _left_behind(image: ome.Image | None) -> tuple[str, ...]:
    if image is None or image.group is None:
        return ()
    return OME_GROUP, *(
        f"the group's {n}" for n in ("labels", "tables") if (image.group / n).exists()
    )
