"""The corners of a polygon, from a table."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gputv._base.errors import FileError
from gputv._io.dataset import ReadOptions
from gputv._io.tables.reading import read_table

_ROW, _COLUMN = {"row", "r", "y", "axis-0"}, {"column", "col", "c", "x", "axis-1"}


def read_corners(path: Path) -> NDArray[np.float64]:
    """Return (row, column) pairs. Names such as x and y count for more than the columns' order."""
    table = read_table(path, ReadOptions(), pairs=True)
    filled = [k for k in range(table.width) if any(table.texts(k))]
    chosen = [k for names in (_ROW, _COLUMN) for k in filled if names & set(table.labels(k))]
    if len(chosen) != 2:
        chosen = filled
    if len(chosen) != 2:
        raise FileError(f"it has {len(chosen)} columns: give row and column, or name them x and y")
    corners = np.column_stack([table.numbers(column)[0] for column in chosen])
    for row, side in np.argwhere(np.isnan(corners))[:1]:
        table.refuse(row, chosen[side], "is not a coordinate")
    return corners
