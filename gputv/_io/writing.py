"""Writing a file of any format, from an array or a block at a time. It appears whole or never."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gputv._base.atomic import already_exists, atomic_write
from gputv._base.errors import FileError, warn
from gputv._io import npy
from gputv._io.blocks import Blocks
from gputv._io.dataset import Dataset, FileWarning
from gputv._io.formats import (
    AFFINE,
    DICOM,
    EXIF,
    HDF5,
    PROFILE,
    SLICES,
    VOXEL,
    Format,
    files_of,
    format_named,
    split_container,
    split_name,
)
from gputv._io.staging import Staging, staging
from gputv._io.zarr.paths import is_zarr


def check_writable(path: Path, dataset: Dataset) -> None:
    """Raise if the dataset could not be written to ``path``. Its samples are not read."""
    _prepared(path, dataset)


def exists(path: Path) -> bool:
    """Tell whether there is such a file or folder, or such a dataset in an HDF5 file."""
    if split_container(path)[1]:
        return bool(HDF5.load().exists(path))
    return path.exists()


def write(path: Path, dataset: Dataset, overwrite: bool = False) -> None:
    """Write a whole file, and warn about the metadata that its format cannot hold."""
    module, prepared = _prepared(path, dataset)
    with _naming(path):
        if hasattr(module, "save"):
            with _staged(path, dataset, overwrite) as output:
                module.save(output.stage.new, prepared, path)
                output.publish()
        else:
            with atomic_write(path, overwrite) as stream:
                module.write(stream, prepared, path.name.lower())
    _warn_of_lost_metadata(path, dataset)


def write_into(folder: Path, path: Path, dataset: Dataset) -> None:
    """Write what is to appear at ``path`` into a folder that nobody else sees."""
    module, prepared = _prepared(path, dataset)
    if hasattr(module, "save"):
        module.save(folder, prepared, path)
        return
    with (folder / path.resolve().name).open("w+b") as stream:
        # Given a stream without a descriptor, tifffile would copy all the samples into memory.
        # Given one, Pillow overlooks a full disk.
        by_pillow = not _format_for(path, dataset).holds_floats
        buffer = io.BytesIO()
        module.write(buffer if by_pillow else stream, prepared, path.name.lower())
        stream.write(buffer.getbuffer())


@dataclass(frozen=True)
class Output:
    """A file that one job has reserved, to write it in blocks."""

    path: Path
    overwrite: bool
    stage: Staging

    @contextmanager
    def filling(self, dataset: Dataset, blocks: Blocks) -> Iterator[Any]:
        """Yield an array like the dataset's for tasks to assign blocks to, and then publish it.

        A format that cannot be filled so is written in one pass from a plain copy on the disk.
        """
        path, stage = self.path, self.stage
        with _naming(path):
            if hasattr(_format_for(path, dataset).load(), "create"):
                module, prepared = _prepared(path, dataset)
                yield module.create(stage.new / path.resolve().name, prepared, blocks)
            else:
                plain = npy.create(stage.folder / "samples.npy", dataset, blocks)
                yield plain
                with plain.streamed() as samples:
                    write_into(stage.new, path, replace(dataset, data=samples, reader=None))
            self.publish()
        _warn_of_lost_metadata(path, dataset)

    def publish(self) -> None:
        """A dataset is added to a file by replacing the file with a copy that has it."""
        is_inside = bool(split_container(self.path)[1])
        if is_inside and not self.overwrite and exists(self.path):
            raise already_exists(self.path)
        self.stage.publish(self.overwrite or is_inside)


@contextmanager
def reserve(path: Path, dataset: Dataset, overwrite: bool) -> Iterator[Output]:
    """Refuse now what would fail after a long solve, and keep other jobs from this output."""
    check_writable(path, dataset)
    with _staged(path, dataset, overwrite) as output:
        yield output


@contextmanager
def _staged(path: Path, dataset: Dataset, overwrite: bool) -> Iterator[Output]:
    place = files_of(path)[0].resolve()
    # A folder of slices that exists may be a mount point, and may hold other files.
    if _format_for(path, dataset) is SLICES and place.is_dir():
        place /= "slices"
    with staging(place) as stage:
        yield Output(path, overwrite, stage)


def _format_for(path: Path, dataset: Dataset) -> Format:
    """A name without a format is a folder for slices. DICOM files have names of any kind."""
    header, has_format = dataset.header, split_name(path.name)[1] or split_container(path)[1]
    if dataset.header is not None and not is_zarr(path):
        if (path.is_dir() or not has_format) and isinstance(header, SLICES.load().Header):
            return SLICES
        if isinstance(header, DICOM.load().Header):
            is_like = path.suffix == header.path.suffix or not path.suffix[1:].isalpha()
            # A name is kept even if it misleads, but a file that was also a TIFF stays one.
            is_same = path.name == header.path.name and not path.suffix.lower().startswith(".tif")
            if is_same or (is_like and not has_format):
                return DICOM
    return format_named(path)


def _prepared(path: Path, dataset: Dataset) -> tuple[Any, Dataset]:
    target = _format_for(path, dataset)
    module, dataset = target.load(), dataset.stretched() if target.is_picture else dataset
    prepared: Dataset = module.prepare(dataset, path.name.lower())
    if hasattr(module, "check_target"):
        module.check_target(path, prepared)
    return module, prepared


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror or error}") from error


def lost_metadata(path: Path, dataset: Dataset) -> list[str]:
    """Name what the dataset's source holds, and the file written to ``path`` does not."""
    target, header = _format_for(path, dataset), dataset.header
    # Slices speak for themselves, and an array that stays in its group is still described by it.
    if target is SLICES or (hasattr(header, "is_at") and header.is_at(path)):
        return []
    present = {
        PROFILE: dataset.profile,
        EXIF: dataset.exif,
        VOXEL: dataset.voxel.sizes,
        AFFINE: dataset.affine is not None,
    }
    held = [what for what, value in present.items() if value]
    if header is not None and not isinstance(header, getattr(target.load(), "Header", ())):
        held += header.irreplaceable()
    return [what for what in (*held, *dataset.left_behind) if what not in target.keeps]


def _warn_of_lost_metadata(path: Path, dataset: Dataset) -> None:
    if lost := lost_metadata(path, dataset):
        warn(f"{path.name} does not keep {', '.join(lost)}", FileWarning)
