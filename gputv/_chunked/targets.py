"""Outputs that are written a block at a time, under another name until they are whole."""

# Most of Dask has no annotations.
# mypy: allow-untyped-calls

import mmap
import os
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from gputv import _files
from gputv._chunked.sources import Mapped, Source
from gputv._chunked.store import Field, Pass, Store
from gputv._chunked.tiling import Slices
from gputv._errors import collected, warn
from gputv._files import Dataset, FileError
from gputv._files.atomic import already_exists
from gputv._files.dataset import FileWarning
from gputv._files.extras import require
from gputv._files.formats import format_named
from gputv._files.samples import cast_and_report

_ARRAY_MARKS = ("zarr.json", ".zarray")


@dataclass(frozen=True)
class Target:
    path: Path
    source: Source
    dtype: np.dtype[Any]
    overwrite: bool

    @property
    def kind(self) -> str:
        path = self.path
        return (
            "Zarr" if path.suffix.lower() == ".zarr" or path.is_dir() else format_named(path).name
        )

    def check(self) -> None:
        """Refuse now what would fail after a long solve."""
        data = self.source.dataset.data
        if data.dtype.kind == "c" and self.dtype.kind != "c":
            raise FileError(f"complex data cannot be stored as {self.dtype.name}")
        if self.kind == "Zarr":
            zarr = require("zarr", "dask", "writing Zarr")
            if self.path.exists() and not _is_array(zarr, self.path):
                raise FileError(
                    f"{self.path} exists and is not a Zarr array, so it is not replaced"
                )
        elif self.kind in ("NPY", "TIFF"):
            _files.check_writable(self.path, self._holding(np.zeros((), self.dtype)))
        else:
            raise FileError(f"the chunked path writes Zarr, NPY and TIFF, not {self.kind}")

    def write(self, x: da.Array, store: Store) -> None:
        path = Path(os.path.realpath(self.path))
        staged = path.with_name(f".{path.name}.partial")
        plain = path.with_name(f".{path.name}.samples.partial") if self.kind == "TIFF" else staged
        _remove(staged)
        try:
            if self.kind == "Zarr":
                _fill(self._create_zarr(staged, x), x, store)
            else:
                # Machines that map one file can lose each other's writes, so only this one does.
                with dask.config.set(scheduler="threads"):
                    _fill(_create_npy(plain, x.shape, self.dtype), x, store)
            if self.kind == "TIFF":
                self._convert(plain, staged)
            self._publish(staged, path)
        finally:
            _remove(staged)
            _remove(plain)
        dataset = self.source.dataset
        lost = ["the voxel size"] if dataset.voxel.sizes else []
        lost += [] if dataset.header is None else dataset.header.irreplaceable()
        if lost and self.kind != "TIFF":
            warn(f"{self.path.name} does not keep {', '.join(lost)}", FileWarning)

    def _convert(self, npy: Path, tiff: Path) -> None:
        """Given a stream without a descriptor, tifffile would copy all the samples into memory."""
        module, name = format_named(self.path).load(), self.path.name.lower()
        with _streamed(npy) as samples, tiff.open("w+b") as stream:
            module.write(stream, module.prepare(self._holding(samples), name), name)

    def _holding(self, values: NDArray[Any]) -> Dataset:
        dataset = self.source.dataset
        converted = self.dtype != dataset.data.dtype
        return replace(
            dataset, data=np.broadcast_to(values, dataset.data.shape), converted=converted
        )

    def _create_zarr(self, path: Path, x: da.Array) -> Any:
        """Like the input, if that is Zarr. No two blocks may share a file, or they would race."""
        zarr, like = require("zarr", "dask", "writing Zarr"), self.source.zarr

        def divides(shape: tuple[int, ...] | None) -> bool:
            pairs = zip(x.chunks, shape or (), strict=False)
            return all(size % step == 0 for sizes, step in pairs for size in sizes[:-1])

        settings: dict[str, Any] = {"chunks": x.chunksize}
        if like is not None:
            settings |= {"zarr_format": like.metadata.zarr_format, "attributes": dict(like.attrs)}
            settings["dimension_names"] = getattr(like.metadata, "dimension_names", None)
            if self.dtype == like.dtype:
                settings |= {"compressors": like.compressors, "fill_value": like.fill_value}
            if divides(like.chunks):
                settings["chunks"] = like.chunks
                settings["shards"] = like.shards if divides(like.shards) else None
        return zarr.create_array(
            zarr.storage.LocalStore(path), shape=x.shape, dtype=self.dtype, **settings
        )

    def _publish(self, staged: Path, path: Path) -> None:
        for file in filter(Path.is_file, [staged, *staged.rglob("*")]):
            with file.open("r+b") as stream:
                os.fsync(stream.fileno())
        if path.exists() and not self.overwrite:
            raise already_exists(self.path)
        replaced = path.with_name(f".{path.name}.replaced")
        if path.is_dir():
            _remove(replaced)
            path.rename(replaced)
        os.replace(staged, path)
        _remove(replaced)


def _is_array(zarr: Any, path: Path) -> bool:
    if not any((path / mark).is_file() for mark in _ARRAY_MARKS):
        return path.is_dir() and not any(path.iterdir())
    try:
        return isinstance(zarr.open(zarr.storage.LocalStore(path), mode="r"), zarr.Array)
    except Exception:  # damaged metadata meets every kind of exception
        return False


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def _create_npy(path: Path, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Mapped:
    offset = np.lib.format.open_memmap(path, "w+", dtype, shape).offset
    if hasattr(os, "posix_fallocate"):  # a disk that fills up under a mapping kills the process
        with path.open("r+b") as stream:
            os.posix_fallocate(stream.fileno(), 0, path.stat().st_size)
    return Mapped(shape, dtype, str(path), offset)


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


@contextmanager
def _streamed(path: Path) -> Iterator[NDArray[Any]]:
    """Map an NPY file for one pass, and keep handing back the pages that have been read."""
    header = np.load(path, mmap_mode="r")
    with path.open("rb") as stream:
        pages = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    done = threading.Event()

    def release() -> None:
        while hasattr(mmap, "MADV_DONTNEED") and not done.wait(0.02):
            pages.madvise(mmap.MADV_DONTNEED)

    thread = threading.Thread(target=release, daemon=True)
    thread.start()
    try:
        yield np.ndarray(header.shape, header.dtype, pages, header.offset)
    finally:
        done.set()
        thread.join()
