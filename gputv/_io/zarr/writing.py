"""Creating a Zarr array like its source, for blocks to be written into."""

import base64
import math
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

from gputv._base.errors import FileError, warn
from gputv._io import dimensions
from gputv._io.attributes import fitting, marks_for
from gputv._io.blocks import Blocks, slabs
from gputv._io.dataset import Dataset
from gputv._io.extras import require
from gputv._io.zarr.header import Header
from gputv._io.zarr.paths import has_metadata

_CHUNK = 2**21  # samples, as in the chunked path's default block


def prepare(dataset: Dataset, name: str) -> Dataset:
    return dataset


def save(folder: Path, dataset: Dataset, target: Path) -> None:
    data, header = dataset.with_alpha(), dataset.header
    shape = header.array.chunks if isinstance(header, Header) else cube(data.shape)
    blocks = tuple((length,) for length in shape)
    array = create(folder / target.resolve().name, replace(dataset, data=data), blocks)
    for region in slabs(data.shape, array.shards or array.chunks):
        array[region] = data[region]


def cube(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return a chunk's shape, of about equal sides where the array is long enough."""
    chunk = list(shape)
    while math.prod(chunk) > _CHUNK:
        longest = chunk.index(max(chunk))
        chunk[longest] = 1 << (chunk[longest] - 1).bit_length() - 1
    return tuple(chunk)


def check_target(path: Path, dataset: Dataset) -> None:
    """Only an array or an empty folder may make way for a new array."""
    zarr = require("zarr", "dask", "writing Zarr")
    if path.exists() and not _is_array(zarr, path):
        raise FileError(f"{path} exists and is not a Zarr array, so it is not replaced")
    header = dataset.header
    if isinstance(header, Header) and header.ome and header.is_at(path):
        warn("the group's other levels stay as they are; an output named .ome.zarr gets new ones")


def _is_array(zarr: Any, path: Path) -> bool:
    if not has_metadata(path):
        return path.is_dir() and not any(path.iterdir())
    try:
        return isinstance(zarr.open(zarr.storage.LocalStore(path), mode="r"), zarr.Array)
    except Exception:  # damaged metadata meets every kind of exception
        return False


def create(path: Path, dataset: Dataset, blocks: Blocks) -> Any:
    """Return an empty array for the dataset. No two blocks may share a file, or they would race."""
    zarr, data = require("zarr", "dask", "writing Zarr"), dataset.data

    def divides(shape: tuple[int, ...] | None) -> bool:
        pairs = zip(blocks, shape or (), strict=False)
        return all(size % step == 0 for sizes, step in pairs for size in sizes[:-1])

    settings: dict[str, Any] = {"chunks": tuple(map(max, blocks))}
    header, names = dataset.header, dimensions.names_for(dataset.axes)
    if not isinstance(header, Header):
        settings["dimension_names"] = names
    else:
        like = header.array
        settings["zarr_format"] = like.metadata.zarr_format
        settings |= inherited(header, dataset)
        if header.names and (header.own_axes == dataset.axes or not header.ome):
            settings["dimension_names"] = getattr(like.metadata, "dimension_names", None)
        elif like.metadata.zarr_format > 2:
            settings["dimension_names"] = names
        elif names:
            settings["attributes"][dimensions.ATTRIBUTE] = names
            if not header.names and like.fill_value:  # it would now pass for xarray's no-data value
                settings["fill_value"] = None
        if divides(like.chunks):
            settings["chunks"] = like.chunks
            settings["shards"] = like.shards if divides(like.shards) else None
    return zarr.create_array(
        zarr.storage.LocalStore(path), shape=data.shape, dtype=data.dtype, **settings
    )


def inherited(header: Header, dataset: Dataset) -> dict[str, Any]:
    """Return the source's settings that hold for any shape."""
    settings = dict(zip(("attributes", "fill_value"), _declarations(header, dataset), strict=True))
    if dataset.data.dtype == header.array.dtype:
        settings["compressors"] = header.array.compressors
    return settings


def _declarations(header: Header, dataset: Dataset) -> tuple[dict[str, Any], Any]:
    """Return the source's attributes and fill value, without the marks that no longer fit."""
    like, attributes, dtype = header.array, dict(header.array.attrs), dataset.data.dtype
    if dtype == like.dtype.newbyteorder("="):
        return attributes, like.fill_value
    for key, marks in marks_for(attributes, dataset).items():
        if not marks:
            del attributes[key]
        elif key == "_FillValue" and like.metadata.zarr_format > 2:
            # xarray refuses an array whose mark is not spelled for its dtype.
            spelled = base64.b64encode(struct.pack("<d", marks[0])).decode()
            attributes[key] = spelled if dtype.kind == "f" else int(marks[0])
        elif marks == [dataset.no_data]:
            attributes[key] = dataset.no_data
    fill = [] if like.fill_value is None else [like.fill_value.item()]
    return attributes, next(map(dtype.type, fitting("fill value", fill, dataset)), None)
