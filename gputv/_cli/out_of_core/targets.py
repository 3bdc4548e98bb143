"""Outputs that are written a block at a time, from a Dask array."""

# Most of Dask has no annotations.
# mypy: allow-untyped-calls

from typing import Any

import dask
import dask.array as da
import dask.threaded
from numpy.typing import NDArray

from gputv._base.errors import collected, warn
from gputv._dask.chunking import Slices
from gputv._dask.store import Field, Pass, Store
from gputv._io import Dataset
from gputv._io.blocks import Mapped
from gputv._io.samples import cast_and_report
from gputv._io.writing import Output


def write(output: Output, like: Dataset, x: da.Array, store: Store) -> None:
    """Write `x` as a file like the dataset."""
    x = x.rechunk(x.chunksize)  # a Zarr array has chunks of one shape
    with output.filling(like, x.chunks) as sink:
        # Machines that map one file can lose each other's writes, so only this one does.
        here = {"scheduler": dask.threaded.get} if isinstance(sink, Mapped) else {}
        with dask.config.set(here):
            _fill(sink, x, store)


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
