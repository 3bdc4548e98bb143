"""Writing a file of any format, from an array or a block at a time. It appears whole or never."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gputv._base.atomic import atomic_write
from gputv._base.errors import FileError, warn
from gputv._io import npy
from gputv._io.blocks import Blocks
from gputv._io.dataset import Dataset, FileWarning
from gputv._io.formats import EXIF, PROFILE, VOXEL, Format, format_named
from gputv._io.staging import Stage, staging


def check_writable(path: Path, dataset: Dataset) -> None:
    """Raise if the dataset could not be written to ``path``. Its samples are not read."""
    _prepared(format_named(path).load(), path, dataset)


def write(path: Path, dataset: Dataset, overwrite: bool = False) -> None:
    """Write a whole file, and warn about the metadata that its format cannot hold."""
    found = format_named(path)
    module = found.load()
    prepared = _prepared(module, path, dataset)
    with _naming(path):
        if hasattr(module, "save"):
            with staging(path.resolve()) as stage:
                module.save(stage.new, prepared, path)
                stage.publish(overwrite)
        else:
            with atomic_write(path, overwrite) as stream:
                module.write(stream, prepared, path.name.lower())
    _warn_of_lost_metadata(found, path, dataset)


@dataclass(frozen=True)
class Output:
    """A file that one job has reserved, to write it in blocks."""

    path: Path
    overwrite: bool
    stage: Stage

    @contextmanager
    def filling(self, dataset: Dataset, blocks: Blocks) -> Iterator[Any]:
        """Yield an array like the dataset's for tasks to assign blocks to, and then publish it.

        A format that cannot be filled so is written in one pass from a plain copy on the disk.
        """
        path, stage, found = self.path, self.stage, format_named(self.path)
        module, staged = found.load(), stage.new / path.resolve().name
        with _naming(path):
            if hasattr(module, "create"):
                yield module.create(staged, _prepared(module, path, dataset), blocks)
            else:
                plain = npy.create(stage.folder / "samples.npy", dataset, blocks)
                yield plain
                with plain.streamed() as samples:
                    self._write(module, staged, replace(dataset, data=samples, reader=None))
            stage.publish(self.overwrite)
        _warn_of_lost_metadata(found, path, dataset)

    def _write(self, module: Any, staged: Path, dataset: Dataset) -> None:
        prepared = _prepared(module, self.path, dataset)
        if hasattr(module, "save"):
            module.save(self.stage.new, prepared, self.path)
            return
        # Given a stream without a descriptor, tifffile would copy all the samples into memory.
        with staged.open("w+b") as stream:
            module.write(stream, prepared, self.path.name.lower())


@contextmanager
def reserve(path: Path, dataset: Dataset, overwrite: bool) -> Iterator[Output]:
    """Refuse now what would fail after a long solve, and keep other jobs from this output."""
    check_writable(path, dataset)
    with staging(path.resolve()) as stage:
        yield Output(path, overwrite, stage)


def _prepared(module: Any, path: Path, dataset: Dataset) -> Dataset:
    prepared: Dataset = module.prepare(dataset, path.name.lower())
    if hasattr(module, "check_target"):
        module.check_target(path, prepared)
    return prepared


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror or error}") from error


def _warn_of_lost_metadata(target: Format, path: Path, dataset: Dataset) -> None:
    """Name what the dataset's source holds, and the file written to ``path`` does not."""
    header = dataset.header
    if hasattr(header, "is_at") and header.is_at(path):  # what describes it is still around it
        return
    present = {PROFILE: dataset.profile, EXIF: dataset.exif, VOXEL: dataset.voxel.sizes}
    lost = [what for what, value in present.items() if value and what not in target.keeps]
    if header is not None and not isinstance(header, getattr(target.load(), "Header", ())):
        lost += header.irreplaceable()
    lost += dataset.left_behind
    if lost:
        warn(f"{path.name} does not keep {', '.join(lost)}", FileWarning)
