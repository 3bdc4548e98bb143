"""The compiled extension, which an installation without a C++ compiler lacks."""

import functools
import importlib
from types import ModuleType
from typing import Any

from gputv._base.errors import warn


@functools.cache
def _extension() -> ModuleType | ImportError:
    try:
        return importlib.import_module("gputv._native")
    except ImportError as error:
        return error


def native() -> Any:
    """The compiled extension, or None if this installation has none."""
    extension = _extension()
    return None if isinstance(extension, ImportError) else extension


@functools.cache
def report_missing_extension() -> None:
    warn(
        f"gputv runs on its slower NumPy path, because its compiled kernels are missing "
        f"({_extension()}). Install a C++ compiler and reinstall gputv to get them."
    )
