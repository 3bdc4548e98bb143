"""What a Zarr array says besides its samples."""

import base64
import math
import struct
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gputv._io.zarr import dimensions

NO_DATA_KEYS = ("_FillValue", "missing_value", "nodata")  # CF's two, and that of raster tools


@dataclass(frozen=True)
class Header:
    array: Any  # the open array, whose settings an output takes over
    names: tuple[str | None, ...] | None  # of the dimensions, where the array has its own
    ome: bool = False  # whether a group around it gave the axes

    @property
    def own_axes(self) -> str:
        return dimensions.letters(self.names or [""] * self.array.ndim)

    @property
    def no_data(self) -> list[float]:
        """The numbers that stand for no data. NaN is left to --nan, as in any other file."""
        array, attributes = self.array, self.array.attrs
        marks = [mark for key in NO_DATA_KEYS for mark in numbers(attributes.get(key))]
        # A fill value only stands for unwritten chunks, but in format 2 xarray keeps _FillValue
        # there. It cannot be told from Zarr's default where it is 0.
        by_xarray = array.metadata.zarr_format == 2 and dimensions.ATTRIBUTE in attributes
        if by_xarray and not self.ome and array.fill_value and array.dtype.kind in "iuf":
            marks.append(array.fill_value.item())
        return [mark for mark in marks if not math.isnan(mark)]

    def is_at(self, path: Path) -> bool:
        return path.resolve() == Path(self.array.store.root).resolve()

    def irreplaceable(self) -> list[str]:
        keys = sorted(set(self.array.attrs) - {dimensions.ATTRIBUTE, *NO_DATA_KEYS})
        listed = ", ".join(keys[:5]) + (", ..." if keys[5:] else "")
        present = {f"the attributes ({listed})": keys, "the no-data value": self.no_data}
        return [what for what, found in present.items() if found]


def numbers(attribute: Any) -> list[float]:
    """Read an attribute of one or more numbers. xarray spells a float as its bytes in Base64."""
    if isinstance(attribute, list):
        return [number for item in attribute for number in numbers(item)]
    if isinstance(attribute, str):
        with suppress(ValueError):
            return [float(attribute)]
        with suppress(ValueError, struct.error):
            return list(struct.unpack("<d", base64.b64decode(attribute, validate=True)))
    return [attribute] if isinstance(attribute, int | float) else []


def in_base64(number: float) -> str:
    return base64.b64encode(struct.pack("<d", number)).decode()
