"""The warning and the errors that are gputv's own, and how warnings reach the caller."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_collector: ContextVar[list[tuple[str, type[Warning]]]] = ContextVar("gputv.collector")


class ConvergenceWarning(UserWarning):
    """A solve ended before it could certify the accuracy that was asked for."""


class NoiseWarning(UserWarning):
    """The automatic weight found no noise, or could not tell it from texture."""


class DeviceError(RuntimeError):
    """The device that was asked for cannot be used."""


class FileError(ValueError):
    """A file cannot be read or written. The message gives the cause and the remedy."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line outside gputv, however deep the call is."""
    if (collector := _collector.get(None)) is not None:
        collector.append((message, category))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    # By the module's file: the methods that a dataclass generates have none of their own.
    while frame is not None and str(frame.f_globals.get("__file__")).startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collected() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Gather this thread's warnings instead of raising them, for a task to carry them home."""
    gathered: list[tuple[str, type[Warning]]] = []
    token = _collector.set(gathered)
    try:
        yield gathered
    finally:
        _collector.reset(token)
