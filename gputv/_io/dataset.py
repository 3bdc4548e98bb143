"""The samples of a file, with everything that has to survive a round trip."""

import uuid
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gputv._base.errors import warn
from gputv._base.version import __version__
from gputv._io.blocks import Reader, Region, bounded, stand_in
from gputv._io.calibration import Voxel
from gputv._io.memory import check_fits
from gputv._io.no_data import Marks, cast_with_mark, find_void
from gputv._io.samples import cast, cast_and_report


class FileWarning(UserWarning):
    """A warning that quotes a file's or a column's name, and so is printed as it is."""


@dataclass(frozen=True)
class Stack:
    """A folder is to be read as the slices of one volume."""

    files: tuple[Path, ...] = ()  # if not all of the folder's
    suffix: str | None = None  # of the slices that are written, if not their own


@dataclass(frozen=True)
class Origin:
    """How a result was made, for the formats that record it."""

    command: str = ""
    settings: str = ""
    run: uuid.UUID = field(default_factory=uuid.uuid4)  # the same for all files of one run

    @property
    def text(self) -> str:
        return " ".join(filter(None, ["gputv", __version__, self.command, self.settings]))


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about a file, where the file itself does not."""

    series: int | str | None = None  # which of several images, by number or by name
    stack: Stack | None = None
    nan: str | None = None  # if it is given, NaN is not a format's own mark for "no data"
    lazy: bool = False  # only regions may be wanted, so leave the samples on disk if possible
    columns: tuple[str, ...] = ()
    id_column: str | None = None  # it holds labels, even if they are numbers
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_rows: int = 0


@dataclass(frozen=True)
class Dataset:
    """An array in its file's own units, dtype and axis order.

    ``axes`` has a letter per axis: X, Y, Z for space, Q for an unnamed axis, S for colour samples,
    T for time, C for independent channels or table columns, and any other for a further batch.

    While the samples are still on disk, ``data`` has only their shape and dtype: see `load`.
    """

    data: NDArray[Any]
    axes: str
    voxel: Voxel = field(default_factory=Voxel)
    colour: str = "plain"  # grey or RGB; else a name such as "CMYK", which few formats hold
    alpha: NDArray[Any] | None = None  # shaped like data, with length 1 along S
    missing: NDArray[np.bool_] | None = None  # samples to be filled in
    void: NDArray[np.bool_] | None = None  # samples marked "no data", which stay as they are
    no_data: float | None = None  # the value that marks them
    profile: bytes | None = None  # ICC
    exif: bytes | None = None
    columns: tuple[str, ...] = ()  # the names along C, in a table
    header: Any = None  # whatever only the source's own format can write back
    left_behind: tuple[str, ...] = ()  # the names of what no output gets, for a warning
    gain: float = 1.0  # what makes white fill the dtype, if the file stored fewer bits
    converted: bool = False  # the user chose the dtype
    affine: NDArray[np.float64] | None = None  # from indices along X, Y, Z to RAS+ millimetres
    origin: Origin = field(default_factory=Origin)
    reader: Reader | None = None  # of the samples, while they are on disk
    marks: Marks = ()  # the ranges of values that will be `void` once they are loaded

    @classmethod
    def on_disk(cls, reader: Reader, axes: str, **metadata: Any) -> Self:
        """Return a dataset whose samples are still in their file."""
        return cls(stand_in(reader.shape, reader.dtype), axes, reader=reader, **metadata)

    def load(self, region: Region = ()) -> Self:
        """Return the dataset in memory, or a region of it, unless that could not be solved there.

        The header and the position in space remain those of the whole file.
        """
        region = bounded(region, self.data.shape)
        if self.reader is None:
            pixels = tuple(
                slice(None) if a == "S" else r for a, r in zip(self.axes, region, strict=True)
            )
            flags = {"alpha": pixels, "missing": region, "void": region}
            arrays = ((name, getattr(self, name), at) for name, at in flags.items())
            cut = {name: array[at] for name, array, at in arrays if array is not None}
            loaded = replace(self, data=self.data[region], **cut)
        else:
            check_fits(self.data[region].shape, self.data.dtype)
            loaded = replace(self, data=self.reader[region], reader=None)
        if (void := find_void(loaded.data, self.marks)) is None:
            return replace(loaded, marks=())
        mark = loaded.data.flat[void.argmax()].item() if self.no_data is None else self.no_data
        return replace(loaded, void=void, no_data=mark, marks=())

    def as_stand_in(self) -> Self:
        """Return the dataset without the memory of its samples."""
        return replace(self, data=stand_in(self.data.shape, self.data.dtype), alpha=None)

    def as_dtype(self, dtype: DTypeLike | None) -> Self:
        """Return a stand-in for the result, to check or create a file before there are values."""
        if dtype is None:
            return self
        cast(np.zeros(1, self.data.dtype), dtype)  # which refuses complex to real
        converted = np.dtype(dtype) != self.data.dtype.newbyteorder("=")
        return replace(self, data=stand_in(self.data.shape, dtype), converted=converted)

    @property
    def picture_axes(self) -> str:
        """The axes where a picture is needed: a bare (rows, columns, 1 to 4) array is in colour."""
        return "YXS" if self.axes == "QQQ" and self.data.shape[-1] <= 4 else self.axes

    def with_values(self, values: NDArray[Any], dtype: DTypeLike | None = None) -> Self:
        """Return the same file with other samples, rounded to its own dtype or to ``dtype``."""
        if self.no_data is not None and dtype is not None and np.dtype(dtype) != self.data.dtype:
            data, mark = cast_with_mark(values, self.void, self.no_data, np.dtype(dtype))
            return replace(self, data=data, no_data=mark, converted=True)
        if self.void is not None:
            values = np.where(self.void, self.data, values)
        if dtype is None:
            return replace(self, data=cast_and_report(values, self.data.dtype))
        return replace(self, data=cast_and_report(values, np.dtype(dtype)), converted=True)

    def stretched(self) -> Self:
        """Return the samples for a picture that uses all their bits, with white still white."""
        if self.gain == 1 or self.converted:
            return self
        warn(f"the output has more bits, so its samples are {self.gain:.5g} times as large")
        levels = cast(np.arange(np.iinfo(self.data.dtype).max + 1) * self.gain, self.data.dtype)
        mark = self.no_data and float(np.rint(self.no_data * self.gain))
        return replace(self, data=levels[self.data], no_data=mark, gain=1.0)

    def with_alpha(self) -> NDArray[Any]:
        """Return the samples as they are stored, with alpha after the colours."""
        if self.alpha is None:
            return self.data
        alpha, dtype = self.alpha, self.data.dtype
        if alpha.dtype != dtype and dtype.kind in "iu":
            # Opaque must stay opaque, whatever the bit depth.
            alpha = alpha.astype(np.float64) * (np.iinfo(dtype).max / _opaque(alpha))
        return np.concatenate([self.data, cast(alpha, dtype)], self.axes.index("S"))

    def arranged(self, order: str) -> Self | None:
        """Return the dataset with its axes in the given order, or None if it has others.

        Unnamed axes become X, Y, Z and T, from the last. Other axes of length 1 are dropped.
        """
        free = [letter for letter in "TZYX" if letter not in self.axes]
        axes = "".join(
            free.pop() if letter == "Q" and free else letter for letter in reversed(self.axes)
        )[::-1]
        extra = [k for k, letter in enumerate(axes) if letter not in order]
        if any(self.data.shape[k] > 1 for k in extra):
            return None
        kept = [axes.index(letter) for letter in order if letter in axes]

        def moved(array: NDArray[Any]) -> NDArray[Any]:
            return array.transpose(extra + kept).squeeze(tuple(range(len(extra))))

        return replace(
            self,
            data=moved(self.data),
            alpha=None if self.alpha is None else moved(self.alpha),
            axes="".join(axes[k] for k in kept),
        )

    def describe(self) -> str:
        """Return the shape and dtype in words, for messages."""
        names = "" if set(self.axes) <= {"Q"} else f" ({self.axes})"
        return f"{'x'.join(map(str, self.data.shape))}{names} {self.data.dtype.name}"


def split_alpha(stored: NDArray[Any], axis: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the colour samples and the last sample, as views."""
    colours, alpha = np.split(stored, [-1], axis)
    return colours, alpha


def _opaque(alpha: NDArray[Any]) -> int:
    """Return the value for full opacity. Floats converted from 8 or 16 bits keep that scale."""
    if alpha.dtype.kind in "iu":
        return np.iinfo(alpha.dtype).max
    largest = alpha.max()  # resampling can leave it a little above the scale
    return 1 if largest < 2 else 255 if largest < 2 * 255 else 65535
