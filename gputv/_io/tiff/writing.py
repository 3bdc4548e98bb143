"""Writing a TIFF in the flavour of its source, or in the one that can hold its metadata."""

import math
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import tifffile

from gputv._base.errors import FileError, warn
from gputv._io.dataset import Dataset
from gputv._io.tiff import ome
from gputv._io.tiff.header import Header
from gputv._io.tiff.tags import to_write

_HYPERSTACK = "TZCYXS"
_IMAGEJ_DTYPES = ("uint8", "uint16", "int16", "float32")
_CLASSIC_LIMIT = 2**32 - 2**25  # 32-bit offsets, less room for the tags
_PHOTOMETRIC = {"white-is-zero": "miniswhite", "CMYK": "separated"}


def prepare(dataset: Dataset, name: str) -> Dataset:
    if dataset.data.ndim < 2 or dataset.columns:
        raise FileError(
            f"TIFF holds images, not signals ({dataset.describe()}): write .npy or .csv"
        )
    if not isinstance(dataset.header, Header):
        dataset = dataset.arranged(_HYPERSTACK) or replace(
            dataset, axes=dataset.axes if "S" in dataset.axes else "Q" * dataset.data.ndim
        )
    if ".ome." in name and not _fits_ome(dataset):
        raise FileError(f"OME-TIFF cannot hold {dataset.describe()}: write a plain .tif")
    return dataset


def write(stream: BinaryIO, dataset: Dataset, name: str) -> None:
    header = dataset.header if isinstance(dataset.header, Header) else Header()
    flavour = _flavour(dataset, header, name)
    if header.flavour not in ("plain", flavour):
        warn(f"the file is written as {flavour} TIFF, without its other {header.flavour} metadata")
    elif header.has_notes and flavour != "plain":
        warn(f"the file is written as {flavour} TIFF, without its description")
    data = dataset.with_alpha()
    arguments = _samples(dataset, data.shape) | (header.resolution or _resolution(dataset))
    if header.colormap is not None and header.colormap.shape[1] == 256**data.dtype.itemsize:
        arguments.update(colormap=header.colormap, photometric="palette")
    if header.compression and data.dtype != np.bool_:
        arguments["compression"] = header.compression if _can_encode(header.compression) else "zlib"

    reuses_xml = flavour == header.flavour == "ome"
    axes = dataset.axes
    if reuses_xml:
        planes = math.prod(n for axis, n in zip(axes, data.shape, strict=True) if axis not in "YXS")
        xml = ome.for_new_file(header.description or "", data.dtype, planes)
        arguments.update(description=xml, metadata=None)
    elif flavour == "ome":
        arguments["metadata"] = {"axes": axes.replace("I", "Q"), **_physical_sizes(dataset)}
    elif flavour == "imagej":
        arguments["metadata"] = {**header.metadata, "axes": axes}
    else:
        own = len(header.axes) == len(axes)
        arguments["metadata"] = {**header.metadata, "axes": header.axes if own else axes}
        if header.flavour == "plain" and header.description:
            arguments["description"] = header.description.encode()
    with tifffile.TiffWriter(
        stream,
        byteorder="<",
        bigtiff=flavour != "imagej" and (header.bigtiff or data.nbytes > _CLASSIC_LIMIT),
        imagej=flavour == "imagej",
        ome=flavour == "ome" and not reuses_xml,
    ) as writer:
        tags: Any = to_write(header.tags, dataset.no_data)
        writer.write(
            data, iccprofile=dataset.profile, extratags=tags, software="gputv", **arguments
        )


def _flavour(dataset: Dataset, header: Header, name: str) -> str:
    dtype = dataset.data.dtype.name
    fits_imagej = dtype == "uint8" if "S" in dataset.axes else dtype in _IMAGEJ_DTYPES
    if header.flavour == "imagej" and fits_imagej and ".ome." not in name:
        return "imagej"
    # Plain tags have no room for a depth, unless the source's own description already gives it.
    has_depth = "Z" in dataset.voxel.sizes and header is not dataset.header
    wants_ome = ".ome." in name or header.flavour != "plain" or has_depth
    if wants_ome and _fits_ome(dataset):
        return "ome"
    if has_depth:
        warn(f"TIFF cannot hold the voxel depth of {dataset.describe()} samples")
    return "plain"


def _fits_ome(dataset: Dataset) -> bool:
    known_axes = dataset.axes.replace("S", "").endswith("YX")
    return known_axes and dataset.data.dtype.name in ome.PIXEL_TYPES


def _samples(dataset: Dataset, shape: tuple[int, ...]) -> dict[str, Any]:
    """Name the samples of a pixel, which tifffile would otherwise guess from the shape."""
    count = shape[dataset.axes.index("S")] if "S" in dataset.axes else 1
    has_alpha = dataset.alpha is not None
    photometric = _PHOTOMETRIC.get(
        dataset.colour, "rgb" if count - has_alpha == 3 else "minisblack"
    )
    if count == 1:
        return {"photometric": photometric}
    extra = ["unspecified"] * (count - {"rgb": 3, "separated": 4}.get(photometric, 1))
    if has_alpha:
        extra[-1] = "assocalpha" if dataset.colour == "premultiplied" else "unassalpha"
    return {
        "photometric": photometric,
        "planarconfig": "contig" if dataset.axes.endswith("S") else "separate",
        "extrasamples": extra or None,
    }


def _resolution(dataset: Dataset) -> dict[str, Any]:
    unit = "in" if dataset.voxel.unit == "in" else "cm"
    if density := dataset.voxel.density(unit):
        return {"resolution": density, "resolutionunit": "INCH" if unit == "in" else "CENTIMETER"}
    if density := dataset.voxel.density(None):
        return {"resolution": density, "resolutionunit": "NONE"}
    return {}


def _physical_sizes(dataset: Dataset) -> dict[str, Any]:
    voxel = dataset.voxel
    unit = voxel.unit if voxel.to("m") else "pixel"
    sizes = {f"PhysicalSize{axis}": size for axis, size in voxel.sizes.items()}
    return sizes | {f"{key}Unit": unit for key in sizes}


def _can_encode(compression: int) -> bool:
    """Without imagecodecs, tifffile reads a few compressions that it cannot write."""
    try:
        tifffile.TIFF.COMPRESSORS[compression](b"\0")
    except Exception:
        return False
    return True
