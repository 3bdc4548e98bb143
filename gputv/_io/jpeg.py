"""JPEG, written at a quality that adds little to the result's error."""

import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from gputv._base.errors import FileError, warn
from gputv._io.calibration import Voxel
from gputv._io.dataset import Dataset, ReadOptions
from gputv._io.memory import check_fits
from gputv._io.pictures import as_picture, picture, sample_count, stored_pixels

_QUALITY = 95
_LONGEST_SIDE = 65500
_WRITERS = (b"Created with GIMP", b"CREATOR: gd-jpeg", b"Lavc")  # comments that only name these
_IPTC = 0x0404  # among Photoshop's resources
_PICTURE_LIST, _ENTRY_SIZE, _THUMBNAIL = 0xB002, 16, 0x01  # of the multi-picture format, MPO
_END_OF_SCAN, _RESTART = re.compile(rb"\xff[^\0\xd0-\xd7]"), re.compile(rb"\xff[\xd0-\xd7]")
_ARITHMETIC = re.compile(rb"\xff[\xc9\xca]")  # the markers of frames that are coded so
_GREY = (127, 128)  # of a block without coefficients; CMYK is inverted
_FILLER = bytes(range(255))  # any bytes that hold no marker


@dataclass(frozen=True)
class Header:
    """The comment and the XMP packet, by Pillow's names for them."""

    texts: dict[str, Any]

    def irreplaceable(self) -> list[str]:
        comment = self.texts.get("comment", b"")
        present = {
            "the comment": comment and not comment.startswith(_WRITERS),
            "the XMP data": "xmp" in self.texts,
        }
        return [what for what, found in present.items() if found]


def read(path: Path, options: ReadOptions) -> Dataset:
    # Image.open would refuse large pictures by a limit of its own.
    with path.open("rb") as stream, JpegImageFile(stream) as image:
        check_fits((image.height, image.width, len(image.getbands())), np.uint8)
        pixels = _decoded(image, path, stream.tell())
        info = image.info
        # Without a unit Pillow reports 72 dpi, which the file never said.
        unit = {1: "in", 2: "cm"}.get(info.get("jfif_unit", 0))
        across, down = info.get("jfif_density", (0, 0))
        return picture(
            pixels,
            has_alpha=False,
            voxel=Voxel.from_density(across, down, unit) if unit else Voxel(),
            colour="CMYK" if image.mode == "CMYK" else "plain",
            profile=info.get("icc_profile"),
            exif=info.get("exif"),
            header=Header({key: info[key] for key in ("comment", "xmp") if key in info}),
            left_behind=_left_behind(info),
        )


def _decoded(image: JpegImageFile, path: Path, start: int) -> NDArray[Any]:
    """Return the pixels, or raise if the first scan, which begins at `start`, ends before they do.

    The decoder fills what is missing with grey and says nothing. So a picture that ends in grey is
    decoded again with more bytes in that scan, which change it only if some were lacking.
    """
    content = path.read_bytes()
    short = FileError(
        f"truncated JPEG file: its {len(content):,} bytes hold less than the "
        f"{image.width}x{image.height} pixels of its header"
    )
    # Huffman coding takes at least a bit for a block of 64 pixels.
    if image.width * image.height > 8 * 64 * len(content) and not _ARITHMETIC.search(
        content, 0, start
    ):
        raise short
    pixels = np.asarray(image)
    if np.isin(pixels[-1, -1], _GREY).all() and (marker := _END_OF_SCAN.search(content, start)):
        end = marker.start()
        restart = bytes([0xFF, 0xD0 + len(_RESTART.findall(content, start, end)) % 8])
        longer = content[:end] + _FILLER + restart + _FILLER + content[end:]
        with JpegImageFile(io.BytesIO(longer)) as again:
            if not np.array_equal(pixels, np.asarray(again)):
                raise short
    return pixels


def _left_behind(info: dict[Any, Any]) -> tuple[str, ...]:
    present = {
        "the images after the first (MPO)": "mp" in info and _has_further_images(info["mp"]),
        "the IPTC data": _IPTC in info.get("photoshop", {}),
    }
    return tuple(what for what, found in present.items() if found)


def _has_further_images(index: bytes) -> bool:
    """Tell whether an MPO index, which is laid out as EXIF is, lists more than previews."""
    directory = Image.Exif()
    try:
        directory.load(index)
        entries = directory[_PICTURE_LIST]
        # An entry begins with four bytes, of which the second highest is the image's class.
        classes = entries[1 if index.startswith(b"MM") else 2 :: _ENTRY_SIZE]
        return any(kind != _THUMBNAIL for kind in classes[1:])
    except Exception:  # a damaged index does not cost the first picture
        return True


def prepare(dataset: Dataset, name: str) -> Dataset:
    plane = as_picture(dataset, "JPEG", ("uint8",))
    if plane.colour not in ("plain", "CMYK"):
        raise FileError(f"JPEG cannot hold {plane.colour} samples: write .tif")
    if plane.alpha is not None or (plane.colour == "plain" and sample_count(plane) in (2, 4)):
        raise FileError("JPEG cannot hold the alpha channel: write .png or .tif")
    if max(plane.data.shape) > _LONGEST_SIDE:
        raise FileError(f"JPEG cannot hold {plane.describe()}: a side ends at {_LONGEST_SIDE}")
    return plane


def write(stream: BinaryIO, dataset: Dataset, name: str) -> None:
    pixels = stored_pixels(dataset)
    if dataset.colour == "CMYK":
        image = Image.frombytes("CMYK", (pixels.shape[1], pixels.shape[0]), pixels.tobytes())
    else:
        image = Image.fromarray(pixels)
    metadata = dict(dataset.header.texts) if isinstance(dataset.header, Header) else {}
    metadata.update(icc_profile=dataset.profile, exif=dataset.exif or b"")
    dpi = dataset.voxel.density("in")
    if dpi and all(1 <= count < 2**16 - 1 for count in dpi):
        metadata["dpi"] = dpi
    elif dataset.voxel.sizes:
        warn("JPEG cannot hold this pixel size; .tif can")
    image.save(stream, "JPEG", quality=_QUALITY, subsampling=0, **metadata)
    warn(f"JPEG is lossy (written at quality {_QUALITY}); .png and .tif keep the exact result")
