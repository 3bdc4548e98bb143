"""Files' names in messages."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from gputv._base.errors import FileError

_LISTED = 5


@contextlib.contextmanager
def blaming(what: str) -> Iterator[None]:
    """Name a file other than the input in the errors that come from reading it."""
    try:
        yield
    except (FileError, OSError) as error:
        raise FileError(f"{what}: {getattr(error, 'strerror', None) or error}") from error


def listing(files: Sequence[Path | str]) -> str:
    names = [file if isinstance(file, str) else file.name for file in files[:_LISTED]]
    return ", ".join(names) + (f" and {len(files) - _LISTED} more" if files[_LISTED:] else "")
