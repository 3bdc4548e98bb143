"""PNG. Pillow would cut 16-bit colour to 8 bits, so those files go through imagecodecs."""

import io
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from PIL.PngImagePlugin import PngImageFile

from gputv._base.errors import FileError
from gputv._io.calibration import Voxel
from gputv._io.dataset import Dataset, ReadOptions
from gputv._io.extras import require
from gputv._io.memory import check_fits
from gputv._io.pictures import as_picture, picture, sample_count, stored_pixels

_SIGNATURE_SIZE = 8
_HEADER_END = 33  # of the IHDR chunk, which comes first
_GREY, _RGB, _PALETTE, _GREY_ALPHA, _RGBA = 0, 2, 3, 4, 6  # the colour types
_SAMPLES = {_GREY: 1, _RGB: 3, _PALETTE: 3, _GREY_ALPHA: 2, _RGBA: 4}
_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
_COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
_TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
_COPIED_CHUNKS = (*_COLOUR_CHUNKS, *_TEXT_CHUNKS)
_READ_CHUNKS = (*_PIXEL_CHUNKS, *_COPIED_CHUNKS, b"iCCP", b"eXIf", b"pHYs", b"acTL", b"fcTL")
# Hints for decoders, and when and by what the file was written
_TRIVIAL_CHUNKS = (b"bKGD", b"hIST", b"iDOT", b"sBIT", b"sPLT", b"tIME")
_TRIVIAL_KEYWORDS = (b"Software\0", b"Creation Time\0", b"date:")

Chunk = tuple[bytes, bytes]


@dataclass(frozen=True)
class Header:
    """The chunks that still hold when the pixels change."""

    chunks: tuple[Chunk, ...] = ()

    def irreplaceable(self) -> list[str]:
        kinds = {kind for kind, _ in self.chunks}
        special = b"cICP" in kinds or (b"sRGB" not in kinds and kinds & set(_COLOUR_CHUNKS))
        texts = (body for kind, body in self.chunks if kind in _TEXT_CHUNKS)
        has_text = any(not text.startswith(_TRIVIAL_KEYWORDS) for text in texts)
        present = {"the gamma and primaries": special, "the text chunks": has_text}
        return [what for what, found in present.items() if found]


def read(path: Path, options: ReadOptions) -> Dataset:
    with path.open("rb") as stream:
        width, height, depth, colour_type = struct.unpack(">IIBB", stream.read(26)[16:])
    check_fits((height, width, _SAMPLES[colour_type]), "u2" if depth == 16 else "u1")
    content, chunks = _separate(path.read_bytes())
    found = dict(chunks)
    if b"acTL" in found and int.from_bytes(found[b"acTL"][:4]) > 1:
        raise FileError("an animated PNG is not read: save its frames as a TIFF stack")
    pixels = _decode(content, depth, colour_type, found.get(b"tRNS"))
    voxel, profile = Voxel(), None
    if b"pHYs" in found:
        across, down, metric = struct.unpack(">IIB", found[b"pHYs"])
        voxel = Voxel.from_density(across, down, "m" if metric else None)
    if b"iCCP" in found:
        profile = zlib.decompressobj().decompress(found[b"iCCP"].partition(b"\0")[2][1:], 2**26)
    unknown = sorted(found.keys() - {*_READ_CHUNKS, *_TRIVIAL_CHUNKS})
    return picture(
        pixels,
        has_alpha=pixels.ndim == 3 and pixels.shape[2] in (2, 4),
        voxel=voxel,
        profile=profile,
        exif=b"Exif\0\0" + found[b"eXIf"] if b"eXIf" in found else None,
        header=Header(tuple(chunk for chunk in chunks if chunk[0] in _COPIED_CHUNKS)),
        left_behind=tuple(f"the PNG chunk {kind.decode('latin-1')}" for kind in unknown),
    )


def prepare(dataset: Dataset, name: str) -> Dataset:
    plane = as_picture(dataset, "PNG", ("bool", "uint16", "uint8"))
    if plane.colour != "plain":
        raise FileError(f"PNG cannot hold {plane.colour} samples: write .tif")
    if sample_count(plane) > 1 and plane.data.dtype.itemsize == 2:
        require("imagecodecs", "io", "writing a 16-bit PNG with colour or alpha")
    return plane


def write(stream: BinaryIO, dataset: Dataset, name: str) -> None:
    pixels = stored_pixels(dataset)
    if pixels.ndim == 3 and pixels.dtype == np.uint16:
        content = require("imagecodecs", "io", "16-bit colour PNG").png_encode(pixels)
    else:
        if pixels.ndim == 3 and pixels.dtype == np.bool_:
            pixels = pixels * np.uint8(255)  # only grey comes in one bit
        buffer = io.BytesIO()
        Image.fromarray(pixels).save(buffer, "PNG")
        content = buffer.getbuffer()
    stream.write(content[:_HEADER_END])
    for kind, body in _chunks_to_write(dataset):
        stream.write(len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4))
    stream.write(content[_HEADER_END:])


def _decode(content: bytes, depth: int, colour_type: int, key: bytes | None) -> NDArray[Any]:
    """Return grey or RGB samples, followed by alpha if the file has any kind of transparency.

    ``key`` is the tRNS chunk: the one colour that is transparent, or a palette's opacities.
    """
    if depth == 16 and colour_type != _GREY:
        codecs = require("imagecodecs", "io", "reading all 16 bits of a PNG with colour or alpha")
        return np.asarray(codecs.png_decode(content))
    # Image.open would refuse large pictures by a limit of its own.
    with PngImageFile(io.BytesIO(content)) as image:
        if colour_type == _PALETTE:
            return np.asarray(image.convert("RGB" if key is None else "RGBA"))
        pixels = np.asarray(image.convert("L") if depth < 8 and key is not None else image)
    if key is None or colour_type not in (_GREY, _RGB):
        return pixels
    opaque = np.iinfo(pixels.dtype).max
    clear = np.frombuffer(key, ">u2") * (opaque // (2**depth - 1))
    alpha = (np.atleast_3d(pixels) != clear).any(axis=2) * pixels.dtype.type(opaque)
    return np.dstack([pixels, alpha])


def _separate(content: bytes) -> tuple[bytes, list[Chunk]]:
    """Return the file without its metadata, and all its chunks but the pixels.

    Decoders overlook a missing end and wrong checksums, and yet refuse a long profile or text.
    """
    view, start, kind = memoryview(content), _SIGNATURE_SIZE, b""
    bare, chunks = [view[:start]], []
    while kind != b"IEND":
        end = start + 8 + int.from_bytes(view[start : start + 4])
        if end + 4 > len(view):
            raise FileError(f"truncated PNG file: it ends early, after {len(view):,} bytes")
        if zlib.crc32(view[start + 4 : end]) != int.from_bytes(view[end : end + 4]):
            raise FileError(f"damaged PNG file: wrong checksum in the chunk at byte {start:,}")
        kind = bytes(view[start + 4 : start + 8])
        if kind in _PIXEL_CHUNKS:
            bare.append(view[start : end + 4])
        if kind != b"IDAT":
            chunks.append((kind, bytes(view[start + 8 : end])))
        start = end + 4
    return b"".join(bare), chunks


def _chunks_to_write(dataset: Dataset) -> Iterator[Chunk]:
    if dataset.profile:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(dataset.profile)
    if dataset.exif:
        yield b"eXIf", dataset.exif.removeprefix(b"Exif\0\0")
    if isinstance(dataset.header, Header):
        yield from dataset.header.chunks
    per_metre = dataset.voxel.density("m")
    if per_metre and all(1 <= count < 2**31 for count in per_metre):
        yield b"pHYs", struct.pack(">IIB", *map(round, per_metre), 1)
    elif density := dataset.voxel.density(None):
        aspect = (round(1e6 * count / max(density)) for count in density)
        yield b"pHYs", struct.pack(">IIB", *aspect, 0)
