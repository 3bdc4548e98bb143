"""Creating a Zarr array like its source, for blocks to be written into."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from gputv._base.errors import FileError, warn
from gputv._io.dataset import Dataset
from gputv._io.extras import require
from gputv._io.samples import holds
from gputv._io.zarr import dimensions
from gputv._io.zarr.header import NO_DATA_KEYS, Header, in_base64, numbers
from gputv._io.zarr.paths import has_metadata

Blocks = tuple[tuple[int, ...], ...]  # their lengths along each axis


def check_replaceable(path: Path) -> None:
    """Only an array or an empty folder may make way for a new array."""
    zarr = require("zarr", "dask", "writing Zarr")
    if path.exists() and not _is_array(zarr, path):
        raise FileError(f"{path} exists and is not a Zarr array, so it is not replaced")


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
        settings["attributes"], settings["fill_value"] = _declarations(header, data.dtype)
        if header.names and (header.own_axes == dataset.axes or not header.ome):
            settings["dimension_names"] = getattr(like.metadata, "dimension_names", None)
        elif like.metadata.zarr_format > 2:
            settings["dimension_names"] = names
        elif names:
            settings["attributes"][dimensions.ATTRIBUTE] = names
            if not header.names and like.fill_value:  # it would now pass for xarray's no-data value
                settings["fill_value"] = None
        if data.dtype == like.dtype:
            settings["compressors"] = like.compressors
        if divides(like.chunks):
            settings["chunks"] = like.chunks
            settings["shards"] = like.shards if divides(like.shards) else None
    return zarr.create_array(
        zarr.storage.LocalStore(path), shape=data.shape, dtype=data.dtype, **settings
    )


def _declarations(header: Header, dtype: np.dtype[Any]) -> tuple[dict[str, Any], Any]:
    """Return the source's attributes and fill value, without the marks that `dtype` cannot hold."""
    like, attributes = header.array, dict(header.array.attrs)
    if dtype == like.dtype.newbyteorder("="):
        return attributes, like.fill_value

    def is_kept(name: str, values: list[float]) -> bool:
        unfit = [value for value in values if not holds(dtype, value)]
        if any(not math.isnan(value) for value in unfit):  # integers need no mark for NaN
            warn(f"{dtype.name} cannot hold the {name} {unfit[0]:g}, which is left out")
        return not unfit

    for key in NO_DATA_KEYS:
        marks = numbers(attributes.get(key))
        if not is_kept(f"attribute {key}", marks):
            del attributes[key]
        elif marks and key == "_FillValue" and like.metadata.zarr_format > 2:
            # xarray refuses an array whose mark is not spelled for its dtype.
            attributes[key] = in_base64(marks[0]) if dtype.kind == "f" else int(marks[0])
    if like.fill_value is None or not is_kept("fill value", [like.fill_value.item()]):
        return attributes, None
    return attributes, dtype.type(like.fill_value)
