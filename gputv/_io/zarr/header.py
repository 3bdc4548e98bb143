"""What a Zarr array says besides its samples."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gputv._io import dimensions
from gputv._io.attributes import no_data_values, worth_naming
from gputv._io.zarr.ome import Image


@dataclass(frozen=True)
class Header:
    array: Any  # the open array, whose settings an output takes over
    names: tuple[str | None, ...] | None  # of the dimensions, where the array has its own
    ome: Image | None = None  # what a group around it says

    @property
    def own_axes(self) -> str:
        return dimensions.letters(self.names or [""] * self.array.ndim)

    @property
    def no_data(self) -> list[float]:
        """The numbers that stand for no data, apart from NaN."""
        array, attributes = self.array, self.array.attrs
        marks = no_data_values(attributes)
        # A fill value only stands for unwritten chunks, but in format 2 xarray keeps _FillValue
        # there. It cannot be told from Zarr's default where it is 0.
        by_xarray = array.metadata.zarr_format == 2 and dimensions.ATTRIBUTE in attributes
        if by_xarray and not self.ome and array.fill_value and array.dtype.kind in "iuf":
            marks.append(array.fill_value.item())
        return [mark for mark in marks if not math.isnan(mark)]

    def is_at(self, path: Path) -> bool:
        return path.resolve() == Path(self.array.store.root).resolve()

    def irreplaceable(self) -> list[str]:
        return worth_naming(set(self.array.attrs) - {dimensions.ATTRIBUTE}, bool(self.no_data))
