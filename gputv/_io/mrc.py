"""MRC and CCP4 maps, tomograms and image stacks. mrcfile reads and makes the header."""

import math
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from gputv._base.errors import FileError, warn
from gputv._io.blocks import Mapped, slabs
from gputv._io.calibration import Voxel
from gputv._io.compressed import is_gzip, unzipped, zipping
from gputv._io.dataset import Dataset, ReadOptions
from gputv._io.extras import require
from gputv._io.memory import check_fits

_DTYPES = ("int8", "uint8", "int16", "uint16", "float16", "float32", "complex64")
_STACKS = (".mrcs", ".st", ".ali")  # names that promise separate images
_IMAGES, _VOLUME, _VOLUMES = 0, 1, 401  # the space groups that say what the sections are
# IMOD marks its files at byte 152, and sets the lowest bit of the next word if bytes are signed.
_IMOD_STAMP, _IMOD_OFFSET = 1146047817, 152
_EXTENT_OFFSET, _LARGEST_EXTENT = 92, 2**28  # a microscope writes under 1 KiB for each section


@dataclass(frozen=True)
class Header:
    fields: Any
    extended: bytes

    def irreplaceable(self) -> list[str]:
        fields = self.fields
        present = {
            "the origin": any(fields.origin.item())
            or any(fields[f"n{axis}start"] for axis in "xyz"),
            "the cell's angles": set(fields.cellb.item()) - {0, 90},
            "the labels": fields.nlabl > 1,  # the first names the program
            "the extended header": any(self.extended),
        }
        return [what for what, found in present.items() if found]


def read(path: Path, options: ReadOptions) -> Dataset:
    mrcfile = require("mrcfile", "io", "reading MRC")
    if (
        any(path.with_suffix(suffix).exists() for suffix in (".PAR", ".par"))
        and path.suffix == ".REC"
    ):
        raise FileError("Philips PAR/REC is not read: convert it to NIfTI, as parrec2nii does")
    _check_extent(path)
    # Permissive, since microscopes leave out the map's mark or the machine's stamp.
    with mrcfile.open(path, permissive=True, header_only=True) as file:
        fields, extended = file.header.copy(), file.extended_header
    shape, dtype = mrcfile.utils.data_shape_from_header(fields), _dtype(mrcfile, fields)
    if extended is None or min(shape) < 0:
        raise FileError("not an MRC file, or a truncated one: its header gives impossible sizes")
    order = [int(fields[name]) for name in ("maps", "mapr", "mapc")]
    axes = "".join("XYZ"[k - 1] for k in order) if sorted(order) == [1, 2, 3] else "ZYX"
    is_named_stack = path.suffix.lower() in _STACKS
    if len(shape) == 3 and (fields.ispg == _IMAGES or is_named_stack):
        axes = "T" + axes[1:]
        if not is_named_stack:
            warn("its header says that it is a stack of images: for a volume, pass --axes 0,1,2")
    axes = ("T" + axes)[-len(shape) :]
    cells = {a: (float(fields.cella[a.lower()]), int(fields[f"m{a.lower()}"])) for a in "XYZ"}
    # Some programs call a tomogram a stack, so the sections keep their distance.
    cells["T"] = cells["Z"] if "Z" not in axes and cells["Z"][1] == shape[0] else (0, 0)
    voxel = Voxel.of(**{a: (cell / n, "Å") for a, (cell, n) in cells.items() if n and a in axes})
    header, offset = Header(fields, extended.tobytes()), fields.nbytes + extended.nbytes
    if not is_gzip(path):
        if not options.lazy:
            check_fits(shape, dtype)
        return Dataset.on_disk(
            Mapped.of(path, offset, shape, dtype), axes, voxel=voxel, header=header
        )
    check_fits(shape, dtype)
    with unzipped(path) as stream:
        data = np.frombuffer(
            stream.read(offset + math.prod(shape) * dtype.itemsize), dtype, offset=offset
        )
        stream.read(1)  # gzip verifies its checksum only on reaching the end
    return Dataset(data.reshape(shape), axes, voxel, header=header)


def _check_extent(path: Path) -> None:
    """mrcfile would first take the memory for whatever extended header a file declares."""
    with unzipped(path) as stream:
        word = stream.read(_EXTENT_OFFSET + 4)[_EXTENT_OFFSET:]
    if min(int.from_bytes(word, "little"), int.from_bytes(word, "big")) > _LARGEST_EXTENT:
        raise FileError("not an MRC file, or a damaged one: its extended header is over 256 MiB")


def _dtype(mrcfile: Any, fields: Any) -> np.dtype[Any]:
    try:
        dtype = np.dtype(mrcfile.utils.data_dtype_from_header(fields))
    except ValueError:
        raise FileError(f"not an MRC file, or one whose mode {fields.mode} is not read") from None
    stamp, flags = _imod_words(fields)
    return np.dtype("u1") if dtype == "i1" and stamp == _IMOD_STAMP and not flags & 1 else dtype


def _imod_words(fields: Any) -> NDArray[Any]:
    return np.ndarray(2, fields.mode.dtype, fields, _IMOD_OFFSET)


def prepare(dataset: Dataset, name: str) -> Dataset:
    require("mrcfile", "io", "writing MRC")
    volume = dataset if isinstance(dataset.header, Header) else dataset.arranged("TZYX")
    if volume is None or volume.data.ndim < 2 or volume.alpha is not None:
        raise FileError(f"MRC cannot hold this {dataset.describe()} image: write .tif or .npy")
    if volume.data.dtype.name not in _DTYPES:
        raise FileError(f"MRC cannot hold {volume.data.dtype.name} samples: pass --dtype float32")
    return volume


def write(stream: BinaryIO, dataset: Dataset, name: str) -> None:
    mrcfile, data = require("mrcfile", "io", "writing MRC"), dataset.data
    own = dataset.header if isinstance(dataset.header, Header) else None
    header = own or _new_header(mrcfile, dataset, name)
    fields = header.fields.copy()
    if _dtype(mrcfile, fields).name != data.dtype.name:
        # The standard has no unsigned bytes, and mrcfile widens them.
        fields.mode = mrcfile.utils.mode_from_dtype(data.dtype)
        if (words := _imod_words(fields))[0] == _IMOD_STAMP:
            words[1] |= 1
    if (dtype := _dtype(mrcfile, fields)).name != data.dtype.name:
        warn(f"MRC has no {data.dtype.name}, so the same values are stored as {dtype.name}")
    fields.dmin, fields.dmax, fields.dmean, fields.rms = _statistics(data)
    if 0 <= fields.nlabl < len(fields.label):
        fields.label[fields.nlabl] = dataset.origin.text.encode("ascii", "replace")
        fields.nlabl += 1
    with zipping(stream, name.endswith(".gz")) as out:
        out.write(fields.tobytes() + header.extended)
        for region in slabs(data.shape):
            out.write(data[region].astype(dtype, order="C").data)


def _new_header(mrcfile: Any, dataset: Dataset, name: str) -> Header:
    with tempfile.TemporaryDirectory() as folder, mrcfile.new(Path(folder, "empty.mrc")) as file:
        fields = file.header.copy()
    lengths = dict(zip(dataset.axes, dataset.data.shape, strict=True))
    fields.nx, fields.ny = fields.mx, fields.my = lengths.get("X", 1), lengths.get("Y", 1)
    fields.nz = lengths.get("Z", 1) * lengths.get("T", 1)
    is_volume = "Z" in lengths and not name.endswith(_STACKS)
    fields.mz = lengths["Z"] if is_volume else 1
    fields.ispg = (_VOLUMES if "T" in lengths else _VOLUME) if is_volume else _IMAGES
    fields.label, fields.nlabl = b"", 0
    sizes = dataset.voxel.to("Å")
    if dataset.voxel.sizes and not sizes:
        warn("MRC cannot hold a voxel size whose unit is not a length")
    fields.cella = tuple(sizes.get(axis, 0) * int(fields[f"m{axis.lower()}"]) for axis in "XYZ")
    return Header(fields, b"")


def _statistics(data: NDArray[Any]) -> tuple[float, float, float, float]:
    """Return the minimum, maximum, mean and deviation, or the standard's way to leave them open."""
    undetermined, rows = (0.0, -1.0, -2.0, -1.0), []
    for region in slabs(data.shape):
        if data.dtype.kind == "c" or not np.isfinite(slab := data[region].astype(float)).all():
            return undetermined
        rows.append((slab.size, slab.min(), slab.max(), slab.mean(), slab.var()))
    sizes, lows, highs, means, variances = np.transpose(rows)
    mean = np.average(means, weights=sizes)
    variance = np.average(variances + (means - mean) ** 2, weights=sizes)
    return lows.min(), highs.max(), mean, math.sqrt(variance)
