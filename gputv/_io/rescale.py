"""Files whose stored numbers stand for other values: ``stored * slope + intercept``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gputv._io.blocks import Reader, Region
from gputv._io.no_data import cast_with_mark
from gputv._io.samples import cast_and_report, limits

_FLOAT32_STEPS = 2**21  # up to so many steps from zero, float32 is exact to an eighth of one


@dataclass(frozen=True)
class Rescale:
    stored: np.dtype[Any]
    dtype: np.dtype[Any]  # of the values
    slope: float = 1.0
    intercept: float = 0.0
    blank: int | None = None  # the stored number that stands for NaN

    @classmethod
    def of(
        cls,
        stored: DTypeLike,
        slope: float,
        intercept: float,
        blank: int | None = None,
        span: tuple[float, float] | None = None,
    ) -> "Rescale":
        """Choose the least dtype that loses nothing. `span` bounds the stored numbers."""
        stored = np.dtype(stored)
        dtype = stored.newbyteorder("=")
        if stored.kind in "iu" and ((slope, intercept) != (1, 0) or blank is not None):
            ends = [end * slope + intercept for end in span or limits(stored)]
            is_whole = slope == 1 and intercept == int(intercept) and blank is None
            whole = (np.dtype(f"{kind}{stored.itemsize}") for kind in ("iu" if is_whole else ""))
            fitting = (t for t in whole if np.iinfo(t).min <= ends[0] <= ends[1] <= np.iinfo(t).max)
            is_short = max(map(abs, ends)) < _FLOAT32_STEPS * abs(slope)
            dtype = next(fitting, np.dtype(np.float32 if is_short else np.float64))
        return cls(stored, dtype, slope, intercept, blank)

    @property
    def is_plain(self) -> bool:
        return (self.slope, self.intercept, self.blank) == (1, 0, None)

    def values(self, numbers: NDArray[Any]) -> NDArray[Any]:
        if self.is_plain:
            return numbers.astype(self.dtype, copy=False)
        if self.dtype.kind in "iu":  # both terms may wrap, but their sum does not
            shift = np.array(int(self.intercept) % 2**64, np.uint64).astype(self.dtype)
            return np.asarray(numbers.astype(self.dtype) + shift)
        values: NDArray[Any] = numbers.astype(self.dtype) * self.slope + self.intercept
        if self.blank is not None:
            values[numbers == self.blank] = np.nan
        return values

    def numbers(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return the stored numbers that are nearest to the values."""
        if not self.is_plain:
            values = (
                values.astype(np.result_type(values, np.float64)) - self.intercept
            ) / self.slope
        if self.blank is None:
            return cast_and_report(values, self.stored)
        return cast_with_mark(values, np.isnan(values), self.blank, self.stored)[0]

    def reader(self, numbers: Reader) -> Reader:
        return _Rescaled(
            numbers.shape, self.dtype, numbers, self, chunks=numbers.chunks, order=numbers.order
        )


@dataclass(frozen=True)
class _Rescaled(Reader):
    numbers: Reader
    rescale: Rescale

    def read(self, region: Region) -> NDArray[Any]:
        return self.rescale.values(self.numbers.read(region))
