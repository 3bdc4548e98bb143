"""FITS images, through astropy. An output is its source with one HDU's samples changed."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gputv._base.errors import FileError, warn
from gputv._io import series
from gputv._io.blocks import Mapped
from gputv._io.calibration import Voxel
from gputv._io.compressed import is_gzip, zipping
from gputv._io.dataset import Dataset, ReadOptions
from gputv._io.extras import require
from gputv._io.memory import check_fits
from gputv._io.rescale import Rescale

_STORED = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}  # by BITPIX
# The types of axes that are not space, by the first four letters of CTYPE
_SPECTRAL = ("FREQ", "ENER", "WAVN", "VRAD", "WAVE", "VOPT", "ZOPT", "AWAV", "VELO", "BETA", "FELO")
_LETTERS = dict.fromkeys(_SPECTRAL, "C") | {
    "TIME": "T",
    "UTC": "T",
    "MJD": "T",
    "STOK": "I",
    "CHAN": "C",
}
_LOSSLESS = ("RICE_1", "GZIP_1", "GZIP_2")  # for integers
_SCALING = ("BSCALE", "BZERO", "BLANK")


@dataclass(frozen=True)
class Header:
    path: Path
    index: int  # of the HDU
    rescale: Rescale
    has_more: bool  # other HDUs with data

    def irreplaceable(self) -> list[str]:
        return ["the FITS header and its WCS"] + ["the other HDUs"] * self.has_more


def read(path: Path, options: ReadOptions) -> Dataset:
    fits = require("astropy.io.fits", "io", "reading FITS")
    with path.open("rb") as stream, fits.open(stream, do_not_scale_image_data=True) as hdus:
        index = _chosen(fits, hdus, options.series)
        hdu = hdus[index]
        cards, shape = hdu.header, hdu.shape
        stored = np.dtype(_STORED[cards["BITPIX"]])
        blank = cards.get("BLANK") if stored.kind != "f" else None
        blank = blank if isinstance(blank, int) else None
        rescale = Rescale.of(stored, cards.get("BSCALE", 1), cards.get("BZERO", 0), blank)
        axes = _axes(cards, len(shape))
        has_more = any(other.size for other in hdus if other is not hdu)
        described: dict[str, Any] = {
            "voxel": _voxel(cards, axes),
            "header": Header(path, index, rescale, has_more),
            # NaN is the standard's own mark for an undefined pixel.
            "marks": ((math.nan, math.nan),) * (rescale.dtype.kind == "f" and not options.nan),
        }
        is_packed = is_gzip(path) or isinstance(hdu, fits.CompImageHDU)
        if is_packed or not options.lazy:
            check_fits(shape, rescale.dtype)
        if is_packed:
            return Dataset(rescale.values(np.array(hdu.data)), axes, **described)
        numbers = Mapped.of(path, hdu.fileinfo()["datLoc"], shape, stored)
    return Dataset.on_disk(rescale.reader(numbers), axes, **described)


def _chosen(fits: Any, hdus: Any, wanted: int | str | None) -> int:
    """--series counts all HDUs, as astropy and ds9 do."""
    images = [
        k
        for k, hdu in enumerate(hdus)
        if hdu.is_image and not isinstance(hdu, fits.GroupsHDU) and hdu.shape and all(hdu.shape)
    ]
    if not images:
        raise FileError("it has no image HDU, only tables or headers, or it is truncated")
    if wanted is None:
        if images[1:]:
            warn(f"only HDU {images[0]} of its {len(images)} images is processed: see --series")
        return images[0]
    sizes = [
        "x".join(map(str, h.shape)) if k in images else "(no image)" for k, h in enumerate(hdus)
    ]
    index = series.choose([hdu.name for hdu in hdus], sizes, wanted, "HDUs")
    if index not in images:
        raise FileError(f"HDU {wanted} is no image: --series takes {', '.join(map(str, images))}")
    return index


def _axes(cards: Any, ndim: int) -> str:
    """FITS counts its axes from 1, and from the last of the array's."""
    space, letters = ["X", "Y", "Z"], ""
    for number in range(1, ndim + 1):
        letter = _LETTERS.get(str(cards.get(f"CTYPE{number}", ""))[:4].rstrip("- ").upper())
        if letter is None or number <= 2:  # a plane is smoothed whatever it shows, as a spectrum is
            letter = space.pop(0) if space else "T"
        letters += "I" if letter in letters else letter
    return letters[::-1]


def _voxel(cards: Any, axes: str) -> Voxel:
    """A pixel's sides are comparable only if they have one unit."""
    lengths = {}
    for number, letter in enumerate(reversed(axes), 1):
        column = [cards.get(f"CD{row}_{number}", 0) for row in (1, 2, 3)]
        step = column if any(column) else [cards.get(f"CDELT{number}", 0)]
        is_other = str(cards.get(f"CTYPE{number}", ""))[:4] in _LETTERS
        if letter in "XYZ" and not is_other and all(isinstance(s, int | float) for s in step):
            lengths[letter] = math.hypot(*step), cards.get(f"CUNIT{number}") or None
    units = {letter: unit for letter, (_, unit) in lengths.items()}
    alike = {a: pair for a, pair in lengths.items() if units[a] == units.get("X", "")}
    return Voxel.of(**alike) if {"X", "Y"} <= alike.keys() else Voxel()


def prepare(dataset: Dataset, name: str) -> Dataset:
    require("astropy.io.fits", "io", "writing FITS")
    if dataset.data.dtype.kind not in "iuf" or dataset.data.dtype == np.float16:
        raise FileError(f"FITS cannot hold {dataset.data.dtype.name} samples: see --dtype")
    if isinstance(dataset.header, Header) or set(dataset.axes) == {"Q"}:
        return dataset
    return dataset.arranged("TCSZYX") or dataset


def save(folder: Path, dataset: Dataset, target: Path) -> None:
    fits, source = require("astropy.io.fits", "io", "writing FITS"), dataset.header
    staged = folder / target.resolve().name
    with staged.open("wb") as stream, zipping(stream, target.suffix.lower() == ".gz") as out:
        if not isinstance(source, Header):
            hdus = fits.HDUList([fits.PrimaryHDU()])
            hdus[0].header.update(_coordinates(dataset))
            _write(fits, hdus, 0, dataset, out)
            return
        with fits.open(source.path, do_not_scale_image_data=True) as hdus:
            _write(fits, hdus, source.index, dataset, out)


def _write(fits: Any, hdus: Any, index: int, dataset: Dataset, out: Any) -> None:
    values, old = dataset.with_alpha(), hdus[index]
    if isinstance(dataset.header, Header) and not dataset.converted:
        rescale = dataset.header.rescale
    else:
        rescale = _unscaled(values.dtype, dataset.no_data)
    if dataset.void is not None and dataset.alpha is None:
        values = np.where(dataset.void, np.nan, values)
    numbers, cards = rescale.numbers(values), old.header.copy()
    for key in (*_SCALING, "CHECKSUM", "DATASUM"):
        cards.remove(key, ignore_missing=True)
    for key, extreme in (("DATAMIN", np.fmin), ("DATAMAX", np.fmax)):
        if key in cards:
            value = extreme.reduce(rescale.values(numbers), None).item()
            cards[key] = value if math.isfinite(value) else None
    cards.add_history(dataset.origin.text.encode("ascii", "replace").decode())
    if isinstance(old, fits.CompImageHDU):
        # The usual compression of floats would round the result.
        is_exact = old.compression_type in _LOSSLESS and numbers.dtype.kind != "f"
        method = old.compression_type if is_exact else "GZIP_2"
        new = fits.CompImageHDU(numbers, cards, compression_type=method, quantize_level=0)
    else:
        new = type(old)(numbers, cards)
    if (rescale.slope, rescale.intercept) != (1, 0):
        new.header.update(BSCALE=rescale.slope, BZERO=rescale.intercept)
    if rescale.blank is not None:
        new.header["BLANK"] = rescale.blank
    if index == 0 and "EXTEND" in cards:  # which astropy takes out
        new.header.set("EXTEND", cards["EXTEND"], after=f"NAXIS{numbers.ndim}")
    hdus[index] = new
    if "CHECKSUM" in old.header and not isinstance(old, fits.CompImageHDU):
        new.add_checksum()
    hdus.writeto(out, output_verify="ignore")  # the source's own faults are not ours to mend


def _unscaled(dtype: np.dtype[Any], no_data: float | None) -> Rescale:
    """FITS has unsigned bytes and signed words. The other integers are stored with an offset."""
    bits = 8 * dtype.itemsize
    stored = np.dtype(_STORED[-bits if dtype.kind == "f" else bits])
    if dtype.kind == "f":
        return Rescale(stored, dtype)
    offset = int(np.iinfo(dtype).min) - int(np.iinfo(stored).min)
    plain = Rescale(stored, dtype, 1, offset)
    if no_data is None or not math.isfinite(no_data):
        return plain
    return replace(plain, dtype=np.dtype(float), blank=int(no_data) - offset)


def _coordinates(dataset: Dataset) -> dict[str, Any]:
    cards: dict[str, Any] = {}
    sizes = dataset.voxel.to("m")
    for number, letter in enumerate(reversed(dataset.axes), 1):
        if letter in "TC":
            cards[f"CTYPE{number}"] = "TIME" if letter == "T" else "CHANNEL"
        elif letter in dataset.voxel.sizes:
            cards[f"CDELT{number}"] = (sizes or dataset.voxel.sizes)[letter]
            cards |= {f"CUNIT{number}": "m"} if sizes else {}
    return cards
