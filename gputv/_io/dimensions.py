"""The dimension names of Zarr and HDF5 arrays, to and from a Dataset's letters."""

import re
from collections.abc import Sequence
from typing import Any

ATTRIBUTE = "_ARRAY_DIMENSIONS"  # where xarray keeps the names, for which Zarr 2 has no field
_NAMES = {"T": "t", "C": "c", "Z": "z", "Y": "y", "X": "x", "S": "colour"}
_LETTERS = {name: letter for letter, name in _NAMES.items()} | {"time": "T", "channel": "C"}
BATCH = "I"


def letters(names: Sequence[Any]) -> str:
    spelled = (str(name).lower() for name in names)
    return "".join(
        BATCH if re.fullmatch(r"batch_\d+", name) else _LETTERS.get(name, "Q") for name in spelled
    )


def with_space(axes: str) -> str:
    """Give unnamed axes those of X, Y and Z that are free, from the last."""
    free = [letter for letter in "ZYX" if letter not in axes]
    return "".join(free.pop() if a == "Q" and free else a for a in reversed(axes))[::-1]


def names_for(axes: str) -> list[str] | None:
    """Return names by which the axes are treated the same when they are read again."""
    if set(axes) == {"Q"}:
        return None
    return [
        _NAMES.get(letter, f"dim_{k}" if letter == "Q" else f"batch_{k}")
        for k, letter in enumerate(axes)
    ]
