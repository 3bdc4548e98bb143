"""Optional dependencies, imported when a job needs them."""

import importlib
from typing import Any

from gputv._base.errors import FileError


def require(module: str, extra: str, purpose: str) -> Any:
    """Import a module, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise FileError(
            f"{purpose} needs {package}, from gputv's {extra} extra: "
            f'run pip install ".[{extra}]" in the source folder, or pip install {package}'
        ) from error
