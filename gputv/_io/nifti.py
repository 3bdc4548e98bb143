"""NIfTI-1 and NIfTI-2, through nibabel. Values are in the units that the header's scaling gives."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import recfunctions
from numpy.typing import NDArray

from gputv._base.errors import FileError
from gputv._io.blocks import Mapped, Reader, Region
from gputv._io.calibration import Voxel
from gputv._io.compressed import is_gzip, unzipped, zipping
from gputv._io.dataset import Dataset, ReadOptions, split_alpha
from gputv._io.extras import require
from gputv._io.memory import check_fits
from gputv._io.rescale import Rescale

_AXES = "XYZTCEH"  # the last two are further batches, which NIfTI does not name
_CIFTI = range(3000, 3100)  # intent codes
_UNITS = {"m": "meter", "mm": "mm", "µm": "micron"}


@dataclass(frozen=True)
class Header:
    """nibabel's header, and the scaling from stored numbers to values."""

    fields: Any
    rescale: Rescale

    def irreplaceable(self) -> list[str]:
        return ["the header's extensions"] if self.fields.extensions else []


@dataclass(frozen=True)
class _Zipped(Reader):
    """Every read decompresses from the start of the file, so blocks should be whole volumes."""

    path: Path
    offset: int

    def read(self, region: Region) -> Any:
        nibabel = require("nibabel", "io", "reading NIfTI")
        with unzipped(self.path) as stream:
            layout = self.shape, self.dtype, self.offset
            numbers = nibabel.arrayproxy.ArrayProxy(stream, layout, mmap=False)[region]
            stream.read(1)  # gzip verifies its checksum only on reaching the end
        return numbers


def read(path: Path, options: ReadOptions) -> Dataset:
    nibabel = require("nibabel", "io", "reading NIfTI")
    with unzipped(path) as stream:
        start = stream.read(nibabel.Nifti2Header.sizeof_hdr)
        kinds = (nibabel.Nifti1Header, nibabel.Nifti2Header)
        kind = next((kind for kind in kinds if kind.may_contain_header(start)), None)
        if kind is None:
            raise FileError("not a NIfTI file, or a truncated one: it has no whole header")
        stream.seek(0)
        fields = kind.from_fileobj(stream)
    return dataset_of(path, fields, nibabel.arrayproxy.ArrayProxy(path, fields), options)


def dataset_of(path: Path, fields: Any, proxy: Any, options: ReadOptions) -> Dataset:
    """Return the samples in a file, where nibabel's proxy says that they are."""
    shape, stored = tuple(map(int, proxy.shape)), np.dtype(proxy.dtype)
    if int(fields["intent_code"]) in _CIFTI:
        raise FileError("it is a CIFTI matrix, whose rows are not neighbours on a grid")
    scaling = (1.0, 0.0) if stored.names else (float(proxy.slope), float(proxy.inter))
    dtype = stored if scaling == (1, 0) else np.result_type(stored, np.float64)
    rescale = Rescale(stored, dtype, *scaling)
    if stored.names:  # RGB or RGBA
        check_fits((*shape, len(stored)), "u1")
    elif not options.lazy:
        check_fits(shape, stored)
    numbers: Reader
    if is_gzip(path):
        chunks = (*shape[:3], *[1] * len(shape[3:]))
        numbers = _Zipped(shape, stored, path.absolute(), proxy.offset, chunks=chunks, order="F")
    else:
        numbers = Mapped.of(path, proxy.offset, shape, stored, "F")
    unit = {1: "m", 2: "mm", 3: "µm"}.get(int(fields["xyzt_units"]) % 8)  # higher bits are time's
    sizes = zip("XYZ", fields.get_zooms(), strict=False)
    millimetres = Voxel.of(X=(1, unit or "mm")).to("mm")["X"]
    described = {
        "voxel": Voxel.of(**{axis: (size, unit) for axis, size in sizes}),
        "affine": np.diag([millimetres] * 3 + [1]) @ fields.get_best_affine(),
        "header": Header(fields, rescale),
    }
    axes = _AXES[: len(shape)]
    if not stored.names:
        return Dataset.on_disk(rescale.reader(numbers), axes, **described)
    data, alpha = recfunctions.structured_to_unstructured(numbers[()]), None
    if len(stored) == 4:
        data, alpha = split_alpha(data, -1)
    return Dataset(data, axes + "S", alpha=alpha, **described)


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
    with zipping(stream, name.endswith(".gz")) as out:
        image_of(dataset, "Image").to_stream(out)


def image_of(dataset: Dataset, form: str) -> Any:
    """Return nibabel's image of a prepared dataset, as one file ("Image") or two ("Pair")."""
    nibabel = require("nibabel", "io", "writing NIfTI")
    data, header = dataset.with_alpha(), dataset.header
    if "S" in dataset.axes:
        colours = np.dtype([(letter, "u1") for letter in "RGBA"[: data.shape[-1]]])
        data = recfunctions.unstructured_to_structured(data, colours)
    data = by_position(data, dataset.axes.removesuffix("S"))
    first, second = (getattr(nibabel, f"Nifti{version}{form}") for version in (1, 2))
    if not isinstance(header, Header):
        return _new_image(first if max(data.shape) < 2**15 else second, data, dataset)
    rescale = header.rescale
    if dataset.converted:
        rescale = Rescale(data.dtype, data.dtype)
    elif not rescale.is_plain:
        data = rescale.numbers(data)
    kind = second if isinstance(header.fields, nibabel.Nifti2Header) else first
    # With no affine given, nibabel leaves the header's qform and sform as they are.
    image = kind(data, None, header.fields, dtype=data.dtype)
    image.header.set_slope_inter(rescale.slope, rescale.intercept)
    return image


def by_position(data: NDArray[Any], axes: str) -> NDArray[Any]:
    """An axis is known by its position, so absent ones before the last take length 1."""
    lengths = dict(zip(axes, data.shape, strict=True))
    return data.reshape([lengths.get(axis, 1) for axis in _AXES[: _AXES.index(axes[-1]) + 1]])


def affine_of(dataset: Dataset, unit: str) -> NDArray[np.float64]:
    """Return the dataset's affine, or else one that has only its voxel size, in `unit`."""
    if dataset.affine is not None:
        return dataset.affine
    sizes = dataset.voxel.to(unit) or dataset.voxel.sizes
    finest = min(sizes.values(), default=1.0)
    return np.diag([*(sizes.get(axis, finest) for axis in "XYZ"), 1.0])


def _new_image(kind: Any, data: NDArray[Any], dataset: Dataset) -> Any:
    voxel, is_placed = dataset.voxel, dataset.affine is not None
    unit = voxel.unit if voxel.unit in _UNITS and not is_placed else "mm"
    image = kind(data, affine_of(dataset, unit), dtype=data.dtype)
    if is_placed:
        image.set_sform(dataset.affine, "scanner")
        image.set_qform(dataset.affine, "scanner", update_affine=False)
    if voxel.to(unit):
        image.header.set_xyzt_units(_UNITS[unit])
    return image
