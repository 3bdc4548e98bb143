"""The table of formats, and how a file's name or content leads to one."""

import importlib
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gputv._base.errors import FileError
from gputv._io.zarr.ome import OME_GROUP
from gputv._io.zarr.paths import SUFFIX, is_zarr


@dataclass(frozen=True)
class Format:
    """A module of this package, and how its files are recognised.

    A module has these functions; that of OME-Zarr leaves `read` to Zarr's:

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
    signature: bytes = b""  # a pattern for the first bytes
    keeps: tuple[str, ...] = ()  # the metadata of a Dataset that it can hold
    always_signed: bool = True  # whether a file without the signature is damaged
    has_series: bool = False  # whether a file may hold several images, for --series
    holds_floats: bool = True

    @property
    def is_picture(self) -> bool:
        """Whether viewers show the largest value of its dtype as white."""
        return PROFILE in self.keeps

    def load(self) -> Any:
        return importlib.import_module(f"gputv._io.{self.module}")


PROFILE, EXIF, VOXEL = "the colour profile", "the EXIF data", "the voxel size"
AFFINE = "the affine"
_PICTURE = (PROFILE, EXIF, VOXEL)
_START = 256  # bytes, in which every signature lies

# First, since its preamble may be the header of a TIFF.
DICOM = Format(
    "DICOM",
    "dicom",
    (".dcm", ".dicom", ".ima"),
    rb".{128}DICM\x02\0",
    (PROFILE, VOXEL, AFFINE),
    always_signed=False,
    holds_floats=False,
)
HDF5 = Format(
    "HDF5",
    "hdf5",
    (".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".nx5", ".nx"),
    rb"\x89HDF",
    (VOXEL,),
    always_signed=False,
    has_series=True,
)
NIFTI_PAIR = Format("NIfTI", "nifti_pair", (".hdr", ".img"), keeps=(VOXEL, AFFINE))
TABLE = Format("table", "tables", (".csv", ".tsv", ".txt"))
OME_ZARR = Format("OME-Zarr", "zarr.pyramid", (".ome" + SUFFIX,), keeps=(VOXEL, OME_GROUP))
ZARR = Format("Zarr", "zarr", (SUFFIX,), has_series=True)
SLICES = Format("stack", "slices", ())  # a folder, of any format above
FORMATS = (
    DICOM,
    Format("PNG", "png", (".png",), rb"\x89PNG", _PICTURE, holds_floats=False),
    Format("JPEG", "jpeg", (".jpg", ".jpeg"), rb"\xff\xd8\xff", _PICTURE, holds_floats=False),
    Format(
        "TIFF",
        "tiff",
        (".ome.tif", ".ome.tiff", ".tif", ".tiff", ".btf"),
        rb"II[*+]\0|MM\0[*+]",
        (PROFILE, VOXEL),
        has_series=True,
    ),
    Format("NIfTI", "nifti", (".nii.gz", ".nii"), keeps=(VOXEL, AFFINE)),
    NIFTI_PAIR,
    Format("MGH", "mgh", (".mgz", ".mgh"), keeps=(VOXEL, AFFINE)),
    HDF5,
    Format(
        "MRC",
        "mrc",
        (".mrc", ".mrcs", ".rec", ".map", ".st", ".ali", ".ccp4", ".mrc.gz", ".map.gz"),
        keeps=(VOXEL,),
    ),
    Format(
        "FITS",
        "fits",
        (".fits", ".fit", ".fts", ".fits.gz", ".fits.fz"),
        rb"SIMPLE  =",
        (VOXEL,),
        always_signed=False,
        has_series=True,
    ),
    Format("NPY", "npy", (".npy",), rb"\x93NUMPY"),
    TABLE,
    OME_ZARR,
    ZARR,
)
# Old files begin with a tag of one of the first groups, and then its type or its short length.
_BARE_DICOM = (
    rb"\x02\0\0\0UL|\x08\0(\0\0\x04\0\0\0|[\x05\x08\x16]\0[\x08-\x40]\0\0\0[ -~]{4}|.\0(UL|CS|UI))"
)


def split_name(name: str) -> tuple[str, str]:
    """Split a file name before its format's suffix, which is empty if we know none."""
    for known in FORMATS:
        for suffix in known.suffixes:
            if name.lower().endswith(suffix):
                return name[: -len(suffix)], name[-len(suffix) :]
    return name, ""


def split_container(path: Path) -> tuple[Path, str]:
    """Split ``file.h5/path/to/data`` after the file. Any other path has nothing after it."""
    for parent in path.parents:
        if parent.is_dir():
            break
        if _by_suffix(parent) is HDF5 or (parent.is_file() and _by_content(parent) is HDF5):
            return parent, path.relative_to(parent).as_posix()
    return path, ""


def files_of(path: Path) -> list[Path]:
    """Return the files on disk that a name stands for. A NIfTI pair has its header first."""
    path = split_container(path)[0]
    if _by_suffix(path) is not NIFTI_PAIR:
        return [path]
    return [
        path.with_suffix(s.upper() if path.suffix.isupper() else s) for s in NIFTI_PAIR.suffixes
    ]


def format_named(path: Path) -> Format:
    """Return the format that a name stands for."""
    found = HDF5 if split_container(path)[1] else _by_suffix(path)
    if is_zarr(path) and found is not OME_ZARR:
        return ZARR
    if found is None:
        listed = "; ".join(f"{known.name}: {', '.join(known.suffixes)}" for known in FORMATS)
        raise FileError(f"the name {path.name} has no known format's suffix. They are {listed}")
    return found


def recognise(path: Path) -> Format:
    """Return the format of an existing file. Its first bytes count for more than its suffix."""
    if is_zarr(path) and not path.is_file():
        return ZARR
    path = split_container(path)[0]
    if found := _by_content(path):
        return found
    if not (start := _start(path)):
        raise FileError("the file is empty")
    found = format_named(path)
    if found.signature and found.always_signed:
        raise FileError(
            f"not a {found.name} file, or a truncated one: it starts with {start[:8]!r}"
        )
    return ZARR if found is OME_ZARR else found


def kind_in_folder(path: Path) -> Format | None:
    """Return the format of an entry of a folder, if it is one to be read."""
    found = _by_suffix(path)
    if found is None and path.is_file():
        with suppress(OSError):
            return DICOM if path.name != "DICOMDIR" and _by_content(path) is DICOM else None
    if found is NIFTI_PAIR and path == files_of(path)[1] and files_of(path)[0].exists():
        return None  # its header stands for both
    # A text file in a folder is more often a note than a table.
    return None if path.suffix.lower() == ".txt" else found


def _by_suffix(path: Path) -> Format | None:
    suffix = split_name(path.name)[1].lower()
    return next((known for known in FORMATS if suffix in known.suffixes), None)


def _by_content(path: Path) -> Format | None:
    start = _start(path)
    for known in FORMATS:
        if known.signature and re.match(known.signature, start, re.DOTALL):
            return known
    return DICOM if _by_suffix(path) is None and re.match(_BARE_DICOM, start) else None


def _start(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(_START)
