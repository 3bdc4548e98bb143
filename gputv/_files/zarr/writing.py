"""Creating a Zarr array like its source, for blocks to be written into."""

from pathlib import Path
from typing import Any

from gputv._files.dataset import Dataset, FileError
from gputv._files.extras import require
from gputv._files.zarr.paths import has_metadata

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


def create(path: Path, dataset: Dataset, like: Any, blocks: Blocks) -> Any:
    """Return an empty array for the dataset. No two blocks may share a file, or they would race."""
    zarr, data = require("zarr", "dask", "writing Zarr"), dataset.data

    def divides(shape: tuple[int, ...] | None) -> bool:
        pairs = zip(blocks, shape or (), strict=False)
        return all(size % step == 0 for sizes, step in pairs for size in sizes[:-1])

    settings: dict[str, Any] = {"chunks": tuple(map(max, blocks))}
    if like is not None:
        settings |= {"zarr_format": like.metadata.zarr_format, "attributes": dict(like.attrs)}
        settings["dimension_names"] = getattr(like.metadata, "dimension_names", None)
        if data.dtype == like.dtype:
            settings |= {"compressors": like.compressors, "fill_value": like.fill_value}
        if divides(like.chunks):
            settings["chunks"] = like.chunks
            settings["shards"] = like.shards if divides(like.shards) else None
    return zarr.create_array(
        zarr.storage.LocalStore(path), shape=data.shape, dtype=data.dtype, **settings
    )
