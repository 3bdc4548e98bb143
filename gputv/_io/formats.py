"""The table of formats, and the reading and writing that is the same for all of them."""

import importlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gputv._base.atomic import atomic_write
from gputv._base.errors import FileError, warn
from gputv._io.dataset import Dataset, FileWarning, ReadOptions
from gputv._io.zarr.paths import SUFFIX, is_zarr


@dataclass(frozen=True)
class Format:
    """A module with ``read``, ``prepare`` and ``write``, and how its files are recognised.

    ``prepare(dataset, name)`` arranges the axes as the format stores them, or raises if it cannot
    hold the samples. ``keeps`` names the metadata that it can hold. A module with metadata of its
    own has a ``Header``, whose ``irreplaceable()`` names what another format would lose of it.
    """

    name: str
    module: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()
    keeps: tuple[str, ...] = ()

    def load(self) -> Any:
        return importlib.import_module(f"gputv._io.{self.module}")


_PROFILE, _EXIF, _VOXEL = "the colour profile", "the EXIF data", "the voxel size"
ZARR = Format("Zarr", "zarr", (SUFFIX,))  # its module has no `read`, `prepare` or `write`
_FORMATS = (
    Format("PNG", "png", (".png",), (b"\x89PNG",), (_PROFILE, _EXIF, _VOXEL)),
    Format("JPEG", "jpeg", (".jpg", ".jpeg"), (b"\xff\xd8\xff",), (_PROFILE, _EXIF, _VOXEL)),
    Format(
        "TIFF",
        "tiff",
        (".ome.tif", ".ome.tiff", ".tif", ".tiff", ".btf"),
        (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
        (_PROFILE, _VOXEL),
    ),
    Format("NIfTI", "nifti", (".nii.gz", ".nii"), keeps=(_VOXEL,)),
    Format("NPY", "npy", (".npy",), (b"\x93NUMPY",)),
    Format("table", "tables", (".csv", ".tsv", ".txt")),
    ZARR,
)


def split_name(name: str) -> tuple[str, str]:
    """Split a file name before its format's suffix, which is empty if we know none."""
    for known in _FORMATS:
        for suffix in known.suffixes:
            if name.lower().endswith(suffix):
                return name[: -len(suffix)], name[-len(suffix) :]
    return name, ""


def format_named(path: Path) -> Format:
    """Return the format that a file's suffix stands for."""
    if is_zarr(path):
        return ZARR
    suffix = split_name(path.name)[1].lower()
    for known in _FORMATS:
        if suffix in known.suffixes:
            return known
    allowed = ", ".join(suffix for known in _FORMATS for suffix in known.suffixes)
    raise FileError(f"the name {path.name} has no known format's suffix: use one of {allowed}")


def recognise(path: Path) -> Format:
    """Return the format of an existing file. Its first bytes count for more than its suffix."""
    if is_zarr(path) and not path.is_file():
        return ZARR
    with path.open("rb") as stream:
        start = stream.read(8)
    if not start:
        raise FileError("the file is empty")
    recognised = [known for known in _FORMATS if start.startswith(known.signatures)]
    found = recognised[0] if recognised else format_named(path)
    if found.signatures and not recognised:
        raise FileError(f"not a {found.name} file, or a truncated one: it starts with {start!r}")
    return found


def read(path: Path, options: ReadOptions | None = None) -> Dataset:
    """Read a file of any known format but Zarr."""
    options, found = options or ReadOptions(), recognise(path)
    if found is ZARR:
        raise FileError("Zarr is read only as the IN of gputv denoise: convert it to NPY or TIFF")
    if options.mapped and found.name not in ("NPY", "TIFF"):
        raise FileError(f"the chunked path reads Zarr, NPY and uncompressed TIFF, not {found.name}")
    if options.columns and found.name != "table":
        raise FileError(f"--column applies to tables, and this is a {found.name} file")
    try:
        dataset: Dataset = found.load().read(path, options)
    except (FileError, MemoryError):
        raise
    except Exception as error:  # decoders meet damage with every kind of exception
        raise FileError(f"truncated or damaged {found.name} file ({error})") from error
    if dataset.data.size == 0:
        raise FileError(f"the file holds no samples: its shape is {dataset.data.shape}")
    return dataset


def check_writable(path: Path, dataset: Dataset) -> None:
    """Raise if the format that ``path`` names cannot hold the dataset's samples."""
    _writer(path).prepare(dataset, path.name.lower())


def write(path: Path, dataset: Dataset, overwrite: bool = False) -> None:
    """Write a whole file or none, and warn about the metadata that its format cannot hold."""
    module, name = _writer(path), path.name.lower()
    prepared = module.prepare(dataset, name)
    try:
        with atomic_write(path, overwrite) as stream:
            module.write(stream, prepared, name)
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror or error}") from error
    warn_of_lost_metadata(path, dataset)


def warn_of_lost_metadata(path: Path, dataset: Dataset) -> None:
    """Name what the dataset's source holds, and the file written to ``path`` does not."""
    target, header = format_named(path), dataset.header
    present = {_PROFILE: dataset.profile, _EXIF: dataset.exif, _VOXEL: dataset.voxel.sizes}
    lost = [what for what, value in present.items() if value and what not in target.keeps]
    if header is not None and not isinstance(header, getattr(target.load(), "Header", ())):
        lost += header.irreplaceable()
    lost += dataset.left_behind
    if lost:
        warn(f"{path.name} does not keep {', '.join(lost)}", FileWarning)


def _writer(path: Path) -> Any:
    target = format_named(path)
    if target is ZARR:
        raise FileError("only gputv denoise writes Zarr: write .npy or .tif")
    return target.load()
