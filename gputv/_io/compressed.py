"""Files that may be wrapped in gzip."""

import gzip
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO

_LEVEL = 1  # higher ones take several times as long, and gain little on measured data


def is_gzip(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(3) == b"\x1f\x8b\x08"


def unzipped(path: Path) -> Any:
    """Open a file for reading, through gzip if it is wrapped so."""
    return gzip.open(path) if is_gzip(path) else path.open("rb")


@contextmanager
def zipping(stream: BinaryIO, wanted: bool) -> Iterator[Any]:
    with gzip.GzipFile("", "wb", _LEVEL, stream, mtime=0) if wanted else nullcontext(stream) as out:
        yield out
