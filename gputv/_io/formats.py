"""The table of formats, and how a file's name or content leads to one."""

import importlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gputv._base.errors import FileError
from gputv._io.zarr.paths import SUFFIX, is_zarr


@dataclass(frozen=True)
class Format:
    """A module of this package, and how its files are recognised.

    Every module has these functions:

    ``read(path, options)``
        Return a Dataset. If the samples can stay on disk it has a `reader` in their place.
    ``prepare(dataset, name)``
        Arrange the axes as the format stores them, or raise if it cannot hold the samples.
    ``write(stream, dataset, name)``, or ``save(folder, dataset, target)``
        Write to a stream, or put into an empty folder what is to appear at the target. The
        samples may be mapped from a file larger than memory, and are best taken in `slabs`.

    It may also have these:

    ``create(path, dataset, blocks)``
        Return an empty array in the format, which tasks fill by assigning to its regions.
    ``check_target(target, dataset)``
        Raise if what is at the target must not be replaced.
    ``Header``
        The format's own metadata, whose ``irreplaceable()`` names what another format would lose.
    """

    name: str
    module: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()
    keeps: tuple[str, ...] = ()  # the metadata of a Dataset that it can hold
    has_series: bool = False  # whether a file may hold several images, for --series
    holds_floats: bool = True

    def load(self) -> Any:
        return importlib.import_module(f"gputv._io.{self.module}")


PROFILE, EXIF, VOXEL = "the colour profile", "the EXIF data", "the voxel size"
_PICTURE = (PROFILE, EXIF, VOXEL)
TABLE = Format("table", "tables", (".csv", ".tsv", ".txt"))
ZARR = Format("Zarr", "zarr", (SUFFIX,))
FORMATS = (
    Format("PNG", "png", (".png",), (b"\x89PNG",), _PICTURE, holds_floats=False),
    Format("JPEG", "jpeg", (".jpg", ".jpeg"), (b"\xff\xd8\xff",), _PICTURE, holds_floats=False),
    Format(
        "TIFF",
        "tiff",
        (".ome.tif", ".ome.tiff", ".tif", ".tiff", ".btf"),
        (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
        (PROFILE, VOXEL),
        has_series=True,
    ),
    Format("NIfTI", "nifti", (".nii.gz", ".nii"), keeps=(VOXEL,)),
    Format("NPY", "npy", (".npy",), (b"\x93NUMPY",)),
    TABLE,
    ZARR,
)


def split_name(name: str) -> tuple[str, str]:
    """Split a file name before its format's suffix, which is empty if we know none."""
    for known in FORMATS:
        for suffix in known.suffixes:
            if name.lower().endswith(suffix):
                return name[: -len(suffix)], name[-len(suffix) :]
    return name, ""


def format_named(path: Path) -> Format:
    """Return the format that a file's suffix stands for."""
    if is_zarr(path):
        return ZARR
    suffix = split_name(path.name)[1].lower()
    for known in FORMATS:
        if suffix in known.suffixes:
            return known
    allowed = ", ".join(suffix for known in FORMATS for suffix in known.suffixes)
    raise FileError(f"the name {path.name} has no known format's suffix: use one of {allowed}")


def recognise(path: Path) -> Format:
    """Return the format of an existing file. Its first bytes count for more than its suffix."""
    if is_zarr(path) and not path.is_file():
        return ZARR
    with path.open("rb") as stream:
        start = stream.read(8)
    if not start:
        raise FileError("the file is empty")
    recognised = [known for known in FORMATS if start.startswith(known.signatures)]
    found = recognised[0] if recognised else format_named(path)
    if found.signatures and not recognised:
        raise FileError(f"not a {found.name} file, or a truncated one: it starts with {start!r}")
    return found
