"""Which paths stand for Zarr. An array is a folder on disk, but one file to us."""

from pathlib import Path

from gputv._io.zarr.ome import levels

SUFFIX = ".zarr"


def is_zarr(path: Path) -> bool:
    """Tell by the name, or by the metadata in the folder, as of an array inside a group."""
    return path.suffix.lower() == SUFFIX or has_metadata(path)


def has_metadata(path: Path) -> bool:
    names = ("zarr.json", ".zarray")
    return path.is_dir() and (any((path / name).is_file() for name in names) or bool(levels(path)))
