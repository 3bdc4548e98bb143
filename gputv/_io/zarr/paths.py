"""Which paths stand for Zarr. An array is a folder on disk, but one file to us."""

from pathlib import Path

SUFFIX = ".zarr"


def is_zarr(path: Path) -> bool:
    """Tell by the name, or by the metadata in the folder, as of an array inside a group."""
    return path.suffix.lower() == SUFFIX or has_metadata(path)


def has_metadata(path: Path) -> bool:
    return path.is_dir() and any((path / name).is_file() for name in ("zarr.json", ".zarray"))
