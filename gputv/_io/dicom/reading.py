"""Reading the frames of one DICOM file."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gputv._base.errors import FileError, warn
from gputv._io.blocks import Mapped, Reader, Region
from gputv._io.dataset import Dataset, ReadOptions
from gputv._io.dicom import codecs, geometry
from gputv._io.dicom.attributes import frame_count, numbers, parse, pixel_keyword
from gputv._io.extras import require
from gputv._io.memory import check_fits
from gputv._io.no_data import Marks
from gputv._io.rescale import Rescale

_FLOATS = {"FloatPixelData": "<f4", "DoubleFloatPixelData": "<f8"}
_LEAST_FRAME = 8  # bytes, the tag and the length of a compressed one


@dataclass(frozen=True)
class Header:
    path: Path
    order: NDArray[np.intp]  # the numbers of the frames, along the leading axes
    rescales: tuple[Rescale, ...]  # by those numbers
    span: tuple[int, int] | None  # of the stored integers, which may not use all their bits
    is_inverted: bool

    def irreplaceable(self) -> list[str]:
        return ["the DICOM attributes"] + ["that its least value is white"] * self.is_inverted


@dataclass(frozen=True)
class _Frames(Reader):
    header: Header
    offset: int | None  # of the pixels in the file, unless all of it is deflated
    settings: dict[str, Any]  # for the decoder

    def read(self, region: Region) -> NDArray[Any]:
        header, leading = self.header, self.header.order.ndim
        values = np.empty([part.stop - part.start for part in region], self.dtype)
        decoder = codecs.decoder(self.settings["transfer_syntax_uid"])
        with header.path.open("rb") as stream:
            source = parse(header.path) if self.offset is None else stream
            for at, frame in np.ndenumerate(header.order[region[:leading]]):
                stream.seek(self.offset or 0)
                stored = decoder.as_array(source, index=int(frame), **self.settings)[0]
                values[at] = header.rescales[frame].values(stored[region[leading:]])
        return values


def read(path: Path, options: ReadOptions) -> Dataset:
    pixels, image = require("pydicom.pixels", "io", "reading DICOM"), parse(path)
    keyword, syntax = _check_image(image), image.file_meta.TransferSyntaxUID
    codecs.decoder(syntax)
    count, samples = frame_count(image), int(image.SamplesPerPixel)
    plane = (int(image.Rows), int(image.Columns)) + (samples,) * (samples > 1)
    stored, span = _storage(image, keyword)
    element = image.get_item(keyword, keep_deferred=True)
    offset = None if syntax.is_deflated else getattr(element, "value_tell", None)
    if not options.lazy:
        check_fits((count, *plane), stored)
    if offset is not None:  # which raises if the file is too short
        least = (
            count * _LEAST_FRAME
            if syntax.is_encapsulated
            else pixels.utils.get_expected_length(image)
        )
        Mapped.of(path, offset, (least,), "u1")
    else:
        check_fits((count, *plane), stored)

    frames = geometry.of_frames(image, count)
    rescales = tuple(_rescale(image, frame, stored, span) for frame in range(count))
    photometric = image.PhotometricInterpretation
    header = Header(path.absolute(), frames.order, rescales, span, photometric == "MONOCHROME1")
    settings = pixels.as_pixel_options(image, transfer_syntax_uid=syntax, pixel_keyword=keyword)
    if not syntax.is_little_endian:
        settings["pixel_vr"] = element.VR
    dtype = np.result_type(*{rescale.dtype for rescale in rescales})
    chunks = (1,) * frames.order.ndim + plane
    dataset = Dataset.on_disk(
        _Frames(frames.order.shape + plane, dtype, header, offset, settings, chunks=chunks),
        frames.axes + "YXS"[: len(plane)],
        voxel=frames.voxel,
        affine=frames.affine,
        header=header,
        profile=image.get("ICCProfile"),
        marks=_padding(image, rescales),
    )
    if photometric != "PALETTE COLOR":
        return dataset
    colours = pixels.apply_color_lut(dataset.load().data, image)[..., :3]
    colours = (colours >> 8 * (colours.dtype.itemsize - 1)).astype(np.uint8)
    header = replace(header, rescales=(Rescale.of("u1", 1, 0),) * count, span=(0, 255))
    return replace(
        dataset, data=colours, axes=dataset.axes + "S", reader=None, header=header, marks=()
    )


def _check_image(image: Any) -> str:
    """Return the keyword of the pixels, or raise if they are not measurements."""
    kind = getattr(
        image.get("SOPClassUID") or image.file_meta.get("MediaStorageSOPClassUID"), "name", ""
    )
    if (keyword := pixel_keyword(image)) is None:
        raise FileError(f"it has no pixels: it is {kind or 'of no stated kind'}, or truncated")
    needed = ("Rows", "Columns", "SamplesPerPixel", "BitsAllocated", "PhotometricInterpretation")
    if missing := [name for name in needed if not image.get(name)]:
        raise FileError(f"its pixels cannot be read without {', '.join(missing)}")
    if image.get("Modality") == "SEG" or image.BitsAllocated == 1:
        raise FileError(f"it is a segmentation or a bitmap ({kind}), whose labels are not smoothed")
    if "ModalityLUTSequence" in image:
        warn("its modality look-up table is not applied: weights are in stored units")
    return keyword


def _storage(image: Any, keyword: str) -> tuple[np.dtype[Any], tuple[int, int] | None]:
    if keyword in _FLOATS:
        return np.dtype(_FLOATS[keyword]), None
    is_signed, levels = bool(image.PixelRepresentation), 2 ** int(image.BitsStored)
    least = -levels // 2 if is_signed else 0
    dtype = np.dtype(f"<{'ui'[is_signed]}{image.BitsAllocated // 8}")
    return dtype, (least, least + levels - 1)


def _rescale(
    image: Any, frame: int, stored: np.dtype[Any], span: tuple[int, int] | None
) -> Rescale:
    slope, intercept = (
        numbers(image, keyword, "PixelValueTransformationSequence", frame)
        for keyword in ("RescaleSlope", "RescaleIntercept")
    )
    slope = slope or numbers(image, "DoseGridScaling")
    return Rescale.of(stored, [*slope, 1][0] or 1, [*intercept, 0][0], span=span)


def _padding(image: Any, rescales: tuple[Rescale, ...]) -> Marks:
    """Padding fills the corners outside a scanner's round field of view."""
    prefix = (pixel_keyword(image) or "").removesuffix("PixelData")
    ends = numbers(image, f"{prefix}PixelPaddingValue")
    if not ends:
        return ()
    ends += numbers(image, f"{prefix}PixelPaddingRangeLimit")
    stored = rescales[0].stored
    # Signed values are often written as their unsigned bits.
    padding = np.array(ends, float if stored.kind == "f" else np.int64).astype(stored)
    values = (rescale.values(padding) for rescale in set(rescales))
    return tuple({(found.min().item(), found.max().item()) for found in values})
