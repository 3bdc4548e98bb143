"""Reading one image series from a TIFF, and noticing when part of it is not there."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from gputv._base.errors import FileError, warn
from gputv._io.blocks import Mapped, Reader, stand_in
from gputv._io.dataset import Dataset, ReadOptions, split_alpha
from gputv._io.extras import require
from gputv._io.memory import check_fits
from gputv._io.samples import cast
from gputv._io.series import choose
from gputv._io.tiff import damage
from gputv._io.tiff.header import read_header
from gputv._io.tiff.pages import Pages
from gputv._io.tiff.tags import NO_DATA, left_behind

_COLOURS = {
    PHOTOMETRIC.MINISBLACK: "plain",
    PHOTOMETRIC.RGB: "plain",
    PHOTOMETRIC.PALETTE: "plain",
    PHOTOMETRIC.MINISWHITE: "white-is-zero",
    PHOTOMETRIC.SEPARATED: "CMYK",
}
_JPEG = (COMPRESSION.OJPEG, COMPRESSION.JPEG)  # its decoder turns YCbCr into RGB


def read(path: Path, options: ReadOptions) -> Dataset:
    with damage.opened(path) as tiff:
        if not options.lazy:  # before the series are listed, which reads every page's header
            check_fits(tiff.pages.first.shape, tiff.pages.first.dtype or np.uint8)
        chosen = _chosen_series(tiff, options.series)
        series = tiff.series[chosen[0]]
        stacked = len(chosen) > 1
        shape = (len(chosen),) * stacked + series.shape
        if not options.lazy:
            check_fits(shape, series.dtype)
        damage.check_whole(tiff, [tiff.series[index] for index in chosen])
        page = series.keyframe
        colour = _colour(page)
        header, voxel = read_header(tiff, chosen[0])
        indexed = page.photometric == PHOTOMETRIC.PALETTE and header.colormap is None
        gain = 1.0 if page.photometric == PHOTOMETRIC.PALETTE else _gain(page)
        is_plain = not indexed and not any(page.extrasamples)
        reader = _reader(path, tiff, chosen, shape) if options.lazy and is_plain else None
        if reader is not None:
            data = stand_in(shape, reader.dtype)
        else:
            check_fits(shape, series.dtype)
            planes = [_decode(tiff.series[index]) for index in chosen]
            data = np.stack(planes) if stacked else planes[0]
        if series.is_pyramidal:
            warn("only the full-resolution level of the pyramid is processed and written")
        if series.is_multifile:
            warn("this OME-TIFF spans several files; the output holds all their planes")
        axes = _named_axes("I" * stacked + series.axes)
        left = left_behind([tiff.series[index] for index in chosen], header.description)
        dataset = Dataset(
            data,
            axes,
            voxel,
            colour,
            profile=page.iccprofile,
            header=header,
            left_behind=left,
            reader=reader,
            gain=gain,
        )
        if indexed:
            return replace(dataset, data=_look_up(data, page.colormap), axes=axes + "S")
        return _with_transparency(dataset, page)


def _chosen_series(tiff: Any, wanted: int | str | None) -> list[int]:
    """Return the one series to read, or several that are the pages of one stack."""
    every = tiff.series
    if isinstance(wanted, str):
        return [choose([str(one.name) for one in every], [""] * len(every), wanted, "images")]
    if wanted is not None:
        if not 0 <= wanted < len(every):
            raise FileError(f"--series must be from 0 to {len(every) - 1}, not {wanted}")
        return [wanted]
    full = [k for k, series in enumerate(every) if not series.keyframe.is_reduced] or [0]
    alike = len({(every[k].shape, every[k].dtype) for k in full}) == 1
    if len(full) == 1 or (alike and not tiff.is_ome and all(len(every[k]) == 1 for k in full)):
        return full
    listed = ", ".join(f"{k}: {'x'.join(map(str, every[k].shape))}" for k in full[:6])
    raise FileError(f"it holds {len(full)} separate images ({listed}): choose one with --series")


def _colour(page: Any) -> str:
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG:
        return "plain"
    if page.photometric not in _COLOURS:
        name = getattr(page.photometric, "name", page.photometric)
        raise FileError(f"TIFF colour space {name} is not read: convert it to grey, RGB or CMYK")
    if page.extrasamples[-1:] == (EXTRASAMPLE.ASSOCALPHA,):
        return "premultiplied"
    return _COLOURS[page.photometric]


def _gain(page: Any) -> float:
    """Return the factor that keeps white at white, where samples do not fill their dtype."""
    bits, dtype = page.bitspersample, page.dtype
    if dtype.kind != "u" or not isinstance(bits, int) or bits == 8 * dtype.itemsize:
        return 1.0
    return float(np.iinfo(dtype).max / (2**bits - 1))


def _decode(series: Any) -> NDArray[Any]:
    with _naming_codec(series):
        return np.asarray(series.asarray())


@contextlib.contextmanager
def _naming_codec(series: Any) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if "imagecodecs" in str(error) or isinstance(error, ImportError):
            name = getattr(series.keyframe.compression, "name", "unknown")
            require("imagecodecs", "io", f"decoding this TIFF (compression {name})")
        raise


def _reader(path: Path, tiff: Any, chosen: list[int], shape: tuple[int, ...]) -> Reader | None:
    series = tiff.series[chosen[0]]
    if len(chosen) == 1 and series.dataoffset is not None:
        return Mapped.of(path, series.dataoffset, shape, series.dtype.newbyteorder(tiff.byteorder))
    with _naming_codec(series):
        reader = Pages.of(path, [tiff.series[index] for index in chosen], shape)
        if reader is not None:
            reader.read((slice(0, 1),) * len(shape))  # to learn now if a codec is missing
    return reader


def _named_axes(axes: str) -> str:
    """Take the innermost axis of plain pages for depth, and any further one for a batch."""
    axes = axes.replace("Q", "I")
    if "I" in axes and "Z" not in axes:
        return "Z".join(axes.rsplit("I", 1))
    return axes


def _look_up(indices: NDArray[Any], colormap: Any) -> NDArray[Any]:
    colours = np.asarray(colormap).T
    if colours.max() < 256:
        colours = colours.astype(np.uint8)
    elif not (colours % 257).any() or not (colours % 256).any():  # 8 bits, widened
        colours = (colours >> 8).astype(np.uint8)
    return np.take(colours, indices, axis=0)


def _with_transparency(dataset: Dataset, page: Any) -> Dataset:
    """Set apart the alpha channel, and the samples that GDAL's tag marks as holding no data."""
    if "S" in dataset.axes and any(page.extrasamples[-1:]):
        colours, alpha = split_alpha(dataset.data, dataset.axes.index("S"))
        alpha = alpha if dataset.gain == 1 else cast(alpha * dataset.gain, alpha.dtype)
        dataset = replace(dataset, data=colours, alpha=alpha)
    if NO_DATA in page.tags:
        mark = float(page.tags.valueof(NO_DATA).replace(",", "."))
        dataset = replace(dataset, marks=((mark, mark),), no_data=mark)
    return dataset
