"""NIfTI-1 and NIfTI-2, through nibabel. Values are in the units that the header's scaling gives."""

import contextlib
import gzip
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import recfunctions

from gputv._base.errors import FileError
from gputv._io.calibration import Voxel
from gputv._io.dataset import Dataset, ReadOptions, split_alpha
from gputv._io.extras import require
from gputv._io.memory import check_fits
from gputv._io.samples import cast_and_report

_AXES = "XYZTCEH"  # the last two are further batches, which NIfTI does not name
_UNITS = {"m": "meter", "mm": "mm", "µm": "micron"}


@dataclass(frozen=True)
class Header:
    """nibabel's header, and the scaling from stored numbers to values."""

    fields: Any
    slope: float
    intercept: float

    def irreplaceable(self) -> list[str]:
        return ["the affine"] + (["the header's extensions"] if self.fields.extensions else [])


def read(path: Path, options: ReadOptions) -> Dataset:
    nibabel = require("nibabel", "io", "reading NIfTI")
    with path.open("rb") as file:
        stream: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        start = stream.read(nibabel.Nifti2Header.sizeof_hdr)
        kinds = (nibabel.Nifti1Header, nibabel.Nifti2Header)
        kind = next((kind for kind in kinds if kind.may_contain_header(start)), None)
        if kind is None:
            raise FileError("not a NIfTI file, or a truncated one: it has no whole header")
        stream.seek(0)
        fields = kind.from_fileobj(stream)
        shape, dtype = fields.get_data_shape(), fields.get_data_dtype()
        if dtype.names:  # RGB or RGBA
            check_fits((*shape, len(dtype)), "u1")
        else:
            check_fits(shape, dtype)
        proxy = nibabel.arrayproxy.ArrayProxy(stream, fields, mmap=False)
        data = proxy.get_unscaled()
        stream.read(1)  # gzip verifies its checksum only on reaching the end
    header = Header(fields, float(proxy.slope), float(proxy.inter))
    unit = {1: "m", 2: "mm", 3: "µm"}.get(int(fields["xyzt_units"]) % 8)  # higher bits are time's
    sizes = zip("XYZ", fields.get_zooms(), strict=False)
    voxel = Voxel.of(**{axis: (size, unit) for axis, size in sizes})
    axes, alpha = _AXES[: data.ndim], None
    if dtype.names:
        data, axes = recfunctions.structured_to_unstructured(data), axes + "S"
        if len(dtype) == 4:
            data, alpha = split_alpha(data, -1)
    elif (header.slope, header.intercept) != (1, 0):
        data = data.astype(np.result_type(data, np.float64)) * header.slope + header.intercept
    return Dataset(data, axes, voxel, alpha=alpha, header=header)


def prepare(dataset: Dataset, name: str) -> Dataset:
    require("nibabel", "io", "writing NIfTI")
    if set(dataset.axes) == {"Q"}:  # a bare array is indexed as nibabel would index it
        dataset = replace(dataset, axes=_AXES[: dataset.data.ndim].ljust(dataset.data.ndim, "Q"))
    volume = dataset.arranged(_AXES + "S")
    if volume is None or volume.colour != "plain":
        raise FileError(f"NIfTI cannot hold this {dataset.describe()} image: write .tif or .npy")
    dtype = volume.data.dtype.name
    if "S" in volume.axes and (volume.data.shape[-1] != 3 or dtype != "uint8"):
        raise FileError("NIfTI holds colour only as 8-bit RGB or RGBA: write .tif")
    if dtype in ("bool", "float16"):
        raise FileError(f"NIfTI cannot hold {dtype} samples: pass --dtype float32")
    return volume


def write(stream: BinaryIO, dataset: Dataset, name: str) -> None:
    nibabel = require("nibabel", "io", "writing NIfTI")
    data, axes = dataset.with_alpha(), dataset.axes.removesuffix("S")
    if "S" in dataset.axes:
        colours = np.dtype([(letter, "u1") for letter in "RGBA"[: data.shape[-1]]])
        data = recfunctions.unstructured_to_structured(data, colours)
    # An axis is known by its position, so absent ones before the last take length 1.
    lengths = dict(zip(axes, data.shape, strict=True))
    data = data.reshape([lengths.get(axis, 1) for axis in _AXES[: _AXES.index(axes[-1]) + 1]])
    if isinstance(dataset.header, Header):
        image = _like_source(nibabel, data, dataset.header, dataset.converted)
    else:
        image = _from_voxel(nibabel, data, dataset.voxel)
    with contextlib.ExitStack() as stack:
        target: Any = stream
        if name.endswith(".gz"):
            target = stack.enter_context(gzip.GzipFile("", "wb", 1, stream, mtime=0))
        image.to_stream(target)


def _like_source(nibabel: Any, data: Any, header: Header, converted: bool) -> Any:
    slope, intercept = header.slope, header.intercept
    if converted or data.dtype.names:
        slope, intercept = 1.0, 0.0
    elif (slope, intercept) != (1, 0):
        data = cast_and_report((data - intercept) / slope, header.fields.get_data_dtype())
    second = isinstance(header.fields, nibabel.Nifti2Header)
    kind = nibabel.Nifti2Image if second else nibabel.Nifti1Image
    # With no affine given, nibabel leaves the header's qform and sform as they are.
    image = kind(data, None, header.fields, dtype=data.dtype)
    image.header.set_slope_inter(slope, intercept)
    return image


def _from_voxel(nibabel: Any, data: Any, voxel: Voxel) -> Any:
    unit = voxel.unit if voxel.unit in _UNITS else "mm"
    sizes = voxel.to(unit) or voxel.sizes
    finest = min(sizes.values(), default=1.0)
    affine = np.diag([*(sizes.get(axis, finest) for axis in "XYZ"), 1.0])
    kind = nibabel.Nifti1Image if max(data.shape) < 2**15 else nibabel.Nifti2Image
    image = kind(data, affine, dtype=data.dtype)
    if voxel.to(unit):
        image.header.set_xyzt_units(_UNITS[unit])
    return image
