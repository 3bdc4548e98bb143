"""Outputs that are written a block at a time, under another name until they are whole."""

# Most of Dask has no annotations.
# mypy: allow-untyped-calls

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from gputv import _io
from gputv._base.errors import FileError, collected, warn
from gputv._cli.out_of_core.mapped_output import create_npy, streamed
from gputv._cli.out_of_core.sources import Source
from gputv._dask.chunking import Slices
from gputv._dask.store import Field, Pass, Store
from gputv._io import Dataset
from gputv._io.formats import format_named, warn_of_lost_metadata
from gputv._io.samples import cast, cast_and_report
from gputv._io.staging import Stage
from gputv._io.zarr import writing as zarr_writing
from gputv._io.zarr.header import Header as ZarrHeader


@dataclass(frozen=True)
class Target:
    path: Path
    source: Source
    dtype: np.dtype[Any]
    overwrite: bool

    def check(self) -> None:
        """Refuse now what would fail after a long solve."""
        zero = cast(np.zeros(1, self.source.dataset.data.dtype), self.dtype)  # not complex to real
        kind = format_named(self.path).name
        if kind == "Zarr":
            zarr_writing.check_replaceable(self.path)
        elif kind in ("NPY", "TIFF"):
            _io.check_writable(self.path, self._holding(zero))
        else:
            raise FileError(f"the chunked path writes Zarr, NPY and TIFF, not {kind}")

    def write(self, x: da.Array, store: Store, stage: Stage) -> None:
        writers = {"Zarr": self._write_zarr, "NPY": self._write_npy, "TIFF": self._write_tiff}
        dataset = self.source.dataset
        in_place = isinstance(dataset.header, ZarrHeader) and dataset.header.is_at(self.path)
        writers[format_named(self.path).name](stage.new / self.path.resolve().name, x, store)
        stage.publish(self.overwrite)
        if not in_place:  # else it is still in its group, which describes it
            warn_of_lost_metadata(self.path, dataset)

    def _write_zarr(self, path: Path, x: da.Array, store: Store) -> None:
        dataset = self._holding(np.zeros((), self.dtype))
        _fill(zarr_writing.create(path, dataset, x.chunks), x, store)

    def _write_npy(self, path: Path, x: da.Array, store: Store) -> None:
        # Machines that map one file can lose each other's writes, so only this one does.
        with dask.config.set(scheduler="threads"):
            _fill(create_npy(path, x.shape, self.dtype), x, store)

    def _write_tiff(self, path: Path, x: da.Array, store: Store) -> None:
        """Given a stream without a descriptor, tifffile would copy all the samples into memory."""
        module, name = format_named(self.path).load(), self.path.name.lower()
        npy = path.parent.with_name("samples.npy")
        self._write_npy(npy, x, store)
        with streamed(npy) as samples, path.open("w+b") as stream:
            module.write(stream, module.prepare(self._holding(samples), name), name)

    def _holding(self, values: NDArray[Any]) -> Dataset:
        dataset = self.source.dataset
        converted = self.dtype != dataset.data.dtype
        return replace(
            dataset, data=np.broadcast_to(values, dataset.data.shape), converted=converted
        )


def _fill(sink: Any, x: da.Array, store: Store) -> None:
    chunks, work = Field.of(x), Pass("writing")
    for index, region in enumerate(da.core.slices_from_chunks(x.chunks)):
        work.add(_write, sink, region, work.read(chunks, index))
    if any(store.collect(work)):
        warn(f"values were clipped to the range of {sink.dtype.name}; a wider --dtype keeps them")


def _write(sink: Any, region: Slices, values: NDArray[Any]) -> bool:
    with collected() as clipping:
        sink[region] = cast_and_report(values, sink.dtype)
    return bool(clipping)
