"""A table's columns as a batch of signals, and the results put back into its cells."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from gputv._base.errors import FileError
from gputv._io.dataset import Dataset, ReadOptions
from gputv._io.tables.columns import measured_columns
from gputv._io.tables.reading import read_table
from gputv._io.tables.sheet import Sheet, content, quoted, respelled
from gputv._io.tables.table import Table

_DELIMITERS = {".tsv": "\t", ".csv": ",", ".txt": "\t"}
_ADVICE = ": correct it, empty the cell to have it filled in, or see --column and --skip-rows"


@dataclass(frozen=True)
class Header:
    """The whole table, and for each column that was read its position, mark and values."""

    table: Table
    suffix: str
    positions: list[int]
    decimals: list[str]
    original: NDArray[np.float64]

    def irreplaceable(self) -> list[str]:
        return ["the table's other columns"] if len(self.positions) < self.table.width else []


def read(path: Path, options: ReadOptions) -> Dataset:
    table = replace(read_table(path, options), advice=_ADVICE)
    named = sorted({table.find(name, "--column") for name in options.columns})
    labels = table.find(options.id_column, "--id-column") if options.id_column else None
    if labels in named:
        raise FileError(f"--id-column and --column both name {options.id_column!r}")
    positions = named or measured_columns(table, labels)
    values, decimals = zip(*map(table.numbers, positions), strict=True)
    data = np.column_stack(values)
    missing = np.isnan(data)
    for k in np.flatnonzero(missing.all(axis=0))[:1]:
        raise FileError(f"column {table.name(positions[k])} has no values")
    return Dataset(
        data,
        "XC",
        missing=missing if missing.any() else None,
        columns=tuple(map(table.name, positions)),
        header=Header(table, path.suffix.lower(), positions, list(decimals), data),
    )


def prepare(dataset: Dataset, name: str) -> Dataset:
    if dataset.data.ndim > 2 or dataset.data.dtype.kind == "c":
        raise FileError(f"a table cannot hold {dataset.describe()} samples: write .npy or .tif")
    return dataset


def write(stream: BinaryIO, dataset: Dataset, name: str) -> None:
    suffix = Path(name).suffix
    data = dataset.data.astype(np.uint8) if dataset.data.dtype == np.bool_ else dataset.data
    header = dataset.header
    if not isinstance(header, Header):
        for row in data.reshape(len(data), -1):
            stream.write((_DELIMITERS[suffix].join(map(str, row)) + "\n").encode())
        return
    sheet = header.table.sheet
    sheet = replace(sheet, rows=[list(row) for row in sheet.rows])
    # 15 digits survive any round trip through float64, and leave out its noise in the last two.
    digits = 9 if data.dtype == np.float32 else 15
    for k, (position, decimal) in enumerate(zip(header.positions, header.decimals, strict=True)):
        changed = np.flatnonzero((data[:, k] != header.original[:, k]) & ~np.isnan(data[:, k]))
        for index, value in zip(changed.tolist(), data[changed, k].tolist(), strict=True):
            cells = sheet.rows[header.table.rows[index]]
            cells += [""] * (position + 1 - len(cells))
            number = f"{value:.{digits}g}".replace(".", decimal)
            cells[position] = respelled(cells[position], number, sheet.delimiter)
    if suffix not in (header.suffix, ".txt"):
        sheet = _for_suffix(sheet, suffix)
    stream.write(sheet.to_bytes())


def _for_suffix(sheet: Sheet, suffix: str) -> Sheet:
    """Change the delimiter where the output's name promises another."""
    delimiter = _DELIMITERS[suffix]
    if sheet.delimiter == delimiter or (sheet.delimiter, suffix) == (";", ".csv"):
        return sheet
    rows = [
        [
            cell.strip() if cell.strip()[:1] == '"' else quoted(content(cell), delimiter)
            for cell in row
        ]
        for row in sheet.rows
    ]
    if sheet.delimiter.join(sheet.rows[0]) == f"sep={sheet.delimiter}":
        rows[0] = [f"sep={delimiter}"]
    return replace(sheet, rows=rows, delimiter=delimiter)
