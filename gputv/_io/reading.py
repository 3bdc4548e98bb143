"""Reading a file of any format: its header alone, or all of it."""

from dataclasses import replace
from pathlib import Path

from gputv._base.errors import FileError
from gputv._io.dataset import Dataset, ReadOptions
from gputv._io.formats import SLICES, TABLE, recognise


def read(path: Path, options: ReadOptions | None = None) -> Dataset:
    """Read a whole file, unless it could not be solved in memory."""
    return _open(path, options or ReadOptions()).load()


def open_file(path: Path, options: ReadOptions | None = None) -> Dataset:
    """Read as little of a file as its format allows. `Dataset.load` fetches a region of it."""
    return _open(path, replace(options or ReadOptions(), lazy=True))


def _open(path: Path, options: ReadOptions) -> Dataset:
    found = SLICES if options.stack else recognise(path)
    if options.columns and found is not TABLE:
        raise FileError(f"--column applies to tables, and this is a {found.name} file")
    try:
        dataset: Dataset = found.load().read(path, options)
    except (FileError, MemoryError):
        raise
    except Exception as error:  # decoders meet damage with every kind of exception
        raise FileError(f"truncated or damaged {found.name} file ({error})") from error
    if dataset.data.size == 0:
        raise FileError(f"the file holds no samples: its shape is {dataset.data.shape}")
    return dataset
