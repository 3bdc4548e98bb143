"""Noticing that part of a TIFF is not there. tifffile only logs that, and reads what is left."""

import contextlib
import json
import logging
import logging.handlers
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tifffile

from gputv._base.errors import FileError, warn
from gputv._io.tiff import ome

_LEAST_PAGE = 64  # bytes, fewer than the tags that every page must have


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Open a TIFF, and keep tifffile's log from the user's terminal."""
    listener, logger = logging.handlers.BufferingHandler(2**31), logging.getLogger("tifffile")
    logger.addHandler(listener)
    try:
        with contextlib.ExitStack() as stack:
            # Micro-Manager's stacks are also OME or ImageJ files, which give a voxel size.
            tiff = stack.enter_context(tifffile.TiffFile(path, is_mmstack=False))
            if xml := _corrected_ome(tiff, path):
                tiff = stack.enter_context(tifffile.TiffFile(path, is_mmstack=False, omexml=xml))
            yield tiff
        if any(record.levelno >= logging.ERROR for record in listener.buffer):
            warn("some TIFF tags are damaged or cut off, and were left out")
    finally:
        logger.removeHandler(listener)


def _corrected_ome(tiff: Any, path: Path) -> str | None:
    """Refuse OME-XML that declares absent planes, before tifffile makes a list of them all.

    If it names one file and this one has all the planes, this is that file under another name.
    """
    if not tiff.is_ome:
        return None
    try:
        planes, size, names = ome.declared(tiff.ome_metadata)
    except (SyntaxError, ValueError):  # tifffile then reads the plain pages
        return None
    if len(names) <= 1 and planes <= len(tiff.pages):
        return ome.in_own_file(tiff.ome_metadata) if names - {path.name} else None
    others = {file for name in names - {path.name} if (file := path.parent / name).is_file()}
    room = len(tiff.pages) + sum(file.stat().st_size for file in others) // _LEAST_PAGE
    if planes > room:
        raise FileError(
            f"truncated or incomplete TIFF file: its OME-XML declares {size} in {planes:,} planes, "
            f"and at most {room:,} are there"
        )
    return None


def check_whole(tiff: Any, chosen: list[Any]) -> None:
    """Raise unless the file has all the samples that it declares for these series."""
    first = chosen[0]
    if first.size < (declared := _declared_samples(first)):
        raise FileError(f"truncated TIFF file: it has {first.size:,} of {declared:,} samples")
    # The samples of one contiguous series are whole without the headers of its later pages.
    needs_no_pages = (
        first.dataoffset is not None and len(tiff.pages) * first.keyframe.size < first.size
    )
    if not needs_no_pages and not _has_last_page(tiff):
        raise FileError(
            f"truncated or damaged TIFF file: it breaks off after page {len(tiff.pages)}"
        )
    for series in chosen:
        for end, size in _ends(series):
            if end > size:
                raise FileError(f"truncated TIFF file: it has {size:,} of at least {end:,} bytes")


def _declared_samples(series: Any) -> int:
    page = series.keyframe
    if page.shaped_description and not page.is_imagej:
        with contextlib.suppress(ValueError, KeyError, TypeError):
            return int(math.prod(json.loads(page.shaped_description)["shape"]))
    if page.is_imagej and series.kind != "ome":
        counts = series.parent.imagej_metadata
        planes = math.prod(counts.get(key, 1) for key in ("frames", "slices", "channels"))
        return int(max(planes, counts.get("images", 1)) * page.imagelength * page.imagewidth)
    return 0


def _has_last_page(tiff: Any) -> bool:
    """Each page points to the next, and the last to byte 0."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    return bool(
        tiff.filehandle.read(tiff.tiff.offsetsize) == struct.pack(tiff.tiff.offsetformat, 0)
    )


def _ends(series: Any) -> Iterator[tuple[int, int]]:
    """Yield the byte at which each run of samples ends, and the size of its file."""
    if series.dataoffset is not None:
        yield series.dataoffset + series.nbytes, series.parent.filehandle.size
        return
    for page in series:
        if page is None or len(page.dataoffsets) < math.prod(page.keyframe.chunked):
            raise FileError("truncated or incomplete TIFF file: some of its planes are missing")
        for offset, count in zip(page.dataoffsets, page.databytecounts, strict=True):
            yield offset + count, page.parent.filehandle.size
