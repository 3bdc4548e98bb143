"""A checked job on a Dask array, and the shapes of what it will return."""

# Most of Dask has no annotations.
# mypy: allow-untyped-calls, no-warn-return-any

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np

from gputv._backends.transfer import accept
from gputv._base.arrays import Array, Host, namespace
from gputv._base.options import Smoothing
from gputv._base.result import Result
from gputv._dask.chunking import Chunking, Chunks
from gputv._dask.rechunking import rechunked
from gputv._dask.store import Pass
from gputv._plan.building import dtypes
from gputv._plan.job import Job
from gputv._plan.layout import Layout
from gputv._plan.plan import bytes_needed
from gputv._plan.weight_map import full_shape, is_map


@dataclass(frozen=True)
class Chunked:
    job: Job
    data: da.Array  # in the chunks of `chunking`
    meta: Array  # an empty array like its chunks
    chunking: Chunking
    regularizer: Any  # of a grid
    together: bool  # whether the blocks share one iteration

    @property
    def layout(self) -> Layout:
        return self.chunking.layout

    @property
    def components(self) -> int:
        return math.prod(self.regularizer.dual_shape[:2])

    @property
    def stored_bytes(self) -> int:
        """The data and two states, one being written from the other; or else one result."""
        counts = (1, 2) if self.together else (0, 1)
        return bytes_needed(self.layout, self.regularizer, self.meta, *counts)

    @property
    def dual_chunks(self) -> Chunks:
        """A Dirichlet border, which is never cut, makes the dual longer than the data."""
        longer = self.layout.site_axes if self.regularizer.padded else ()
        chunks = ((c[0] + 2,) if k in longer else c for k, c in enumerate(self.chunking.chunks))
        return ((self.components,), *chunks)

    def as_data(self, work: Pass, chunks: Chunks) -> da.Array:
        return self._lazy(work, chunks, dtypes(self.meta)[0])

    def as_x(self, work: Pass) -> da.Array:
        return self._lazy(work, self.chunking.chunks, dtypes(self.meta)[1])

    def as_dual(self, work: Pass, real: Any) -> da.Array:
        return self._lazy(work, self.dual_chunks, real)

    def _lazy(self, work: Pass, chunks: Chunks, real: Any) -> da.Array:
        meta = namespace(self.meta).empty((0,) * len(chunks), dtype=self._dtype(real))
        return work.array(chunks, meta)

    def _dtype(self, real: Any) -> np.dtype[Any]:
        return np.result_type(real, np.complex64) if self.layout.is_complex else np.dtype(real)

    def earlier(self, init: Result) -> tuple[da.Array, da.Array]:
        """The x and the dual of an earlier result, in the chunks of this job."""
        x, dual = _as_dask("init", init.x), _as_dask("init", init.dual)
        expected = self.layout.shape, tuple(map(sum, self.dual_chunks))
        if (x.shape, dual.shape, x.dtype.kind == "c") != (*expected, self.layout.is_complex):
            raise ValueError(
                f"init must come from a problem of the same shape, axes and kind, with x of shape "
                f"{expected[0]} and dual of shape {expected[1]}; got {x.shape} and {dual.shape}"
            )
        return rechunked(x, self.chunking.chunks), rechunked(dual, self.dual_chunks)

    def spread(self, name: str, given: Any) -> da.Array:
        """An array that broadcasts against the data, in the chunks of this job, and 0 if masked.

        The reference of `gather_map` in gputv/_plan/building.py.
        """
        array, shape, channel = _as_dask(name, given), self.layout.shape, self.layout.channel_axis
        array = array.map_blocks(_zero_if_masked, dtype=array.dtype)
        if channel is not None and array.shape == shape[:channel] + shape[channel + 1 :]:
            array = da.expand_dims(array, channel)  # one map for all channels
        try:
            return rechunked(da.broadcast_to(array, shape), self.chunking.chunks)
        except ValueError:
            raise ValueError(
                f"{name} must broadcast to the data's shape {shape}; got shape {array.shape}"
            ) from None

    @cached_property
    def weight_map(self) -> da.Array | None:
        """The weight, if it varies from site to site: in this job's chunks, with one channel."""
        weight, layout = self.job.smoothing.weight, self.layout
        if weight is None or not is_map(weight, layout):
            return None
        shape = full_shape(tuple(weight.shape), layout, self.regularizer)
        spread = da.broadcast_to(
            _as_dask("weight", weight).reshape(shape), layout.without_channels.shape
        )
        chunks = enumerate(self.chunking.chunks)
        return rechunked(spread, tuple((1,) if k == layout.channel_axis else c for k, c in chunks))


def _zero_if_masked(chunk: Any) -> Any:
    return chunk.filled(0) if isinstance(chunk, np.ma.MaskedArray) else chunk


def _as_dask(name: str, given: Any) -> da.Array:
    if isinstance(given, da.Array):
        return given
    array, _, masked = accept(given, name)
    array = array if masked is None else np.ma.array(array, mask=masked)
    return da.from_array(array, name=False, asarray=False)


def smoothing_of(smoothing: Smoothing, chunking: Chunking, block: int) -> Smoothing:
    """The weights or noise levels of a block's items."""

    def part(name: str) -> Host | None:
        if (given := getattr(smoothing, name)) is None:
            return None
        values = chunking.layout.per_item(name, given)[chunking.items(block)]
        return values.reshape(chunking.layout_of(block).item_shape)

    return Smoothing(part("weight"), part("sigma"), smoothing.rule)
