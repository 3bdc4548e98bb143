"""Regions of a TIFF that cannot be mapped: only the strips or tiles that they meet are decoded."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from gputv._io.blocks import Reader, Region


@dataclass(frozen=True)
class Pages(Reader):
    """The leading axes count the pages, and the others are one page's own."""

    path: str
    leading: int
    key: int  # where the header of a page lies that describes them all
    segments: tuple[NDArray[np.int64], ...]  # each page's offsets and lengths of strips or tiles

    @classmethod
    def of(cls, path: Path, chosen: list[Any], shape: tuple[int, ...]) -> "Pages | None":
        """Return a reader of these series, unless their pages are not simply stacked in a file."""
        key = chosen[0].keyframe
        pages = [page for series in chosen for page in series]
        leading = len(shape) - len(key.shape)
        is_stacked = shape[leading:] == key.shape and math.prod(shape[:leading]) == len(pages)
        if not is_stacked or chosen[0].is_multifile or key.imagedepth > 1:
            return None
        if any(page.keyframe.hash != key.hash for page in pages):
            return None
        segments = tuple(np.array([p.dataoffsets, p.databytecounts], np.int64) for p in pages)
        own = key.chunks if len(key.chunks) == len(key.shape) else key.shape
        chunks = (1,) * leading + own
        where = str(path.absolute())
        return cls(shape, key.dtype, where, leading, key.offset, segments, chunks=chunks)

    def read(self, region: Region) -> NDArray[Any]:
        values = np.zeros([part.stop - part.start for part in region], self.dtype)
        outer = region[: self.leading]
        with tifffile.TiffFile(self.path, is_mmstack=False) as tiff:
            tiff.filehandle.seek(self.key)
            key = tifffile.TiffPage(tiff, 0)
            for at in np.ndindex(values.shape[: self.leading]):
                place = [part.start + k for part, k in zip(outer, at, strict=True)]
                page = int(np.ravel_multi_index(place, self.shape[: self.leading])) if at else 0
                _decode(key, self.segments[page], region[self.leading :], values[at])
        return values


def _decode(key: Any, segments: NDArray[np.int64], region: Region, out: NDArray[Any]) -> None:
    """Fill `out` with a region of one page."""
    parts, whole = dict(zip(key.axes, region, strict=True)), slice(0, 1)
    rows, columns, samples = (parts.get(axis, whole) for axis in "YXS")
    planes, samples = (samples, whole) if key.shaped[0] > 1 else (whole, samples)
    out = out.reshape([part.stop - part.start for part in (planes, rows, columns, samples)])
    height = key.tilelength if key.is_tiled else key.rowsperstrip
    width = key.tilewidth if key.is_tiled else key.imagewidth
    down, across = math.ceil(key.imagelength / height), math.ceil(key.imagewidth / width)
    for plane, row, column in itertools.product(
        range(planes.start, planes.stop),
        range(rows.start // height, math.ceil(rows.stop / height)),
        range(columns.start // width, math.ceil(columns.stop / width)),
    ):
        index = (plane * down + row) * across + column
        offset, length = segments[:, index].tolist()
        (ys, to_ys), (xs, to_xs) = _met(rows, row, height), _met(columns, column, width)
        if offset and length:
            key.parent.filehandle.seek(offset)
            content = key.parent.filehandle.read(length)
            tile = key.decode(content, index, jpegtables=key.jpegtables)[0]
            out[plane - planes.start, to_ys, to_xs] = tile[0, ys, xs, samples]
        else:  # a sparse file leaves it out
            out[plane - planes.start, to_ys, to_xs] = key.nodata


def _met(span: slice, index: int, size: int) -> tuple[slice, slice]:
    """Return where a span meets the tile of this index: within the tile, and within the span."""
    start, stop = max(span.start, index * size), min(span.stop, (index + 1) * size)
    return (
        slice(start - index * size, stop - index * size),
        slice(start - span.start, stop - span.start),
    )
