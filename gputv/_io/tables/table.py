"""Rows of data under named columns, and their cells as numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from gputv._base.errors import FileError
from gputv._io.tables.encoding import readings
from gputv._io.tables.numbers import is_missing, marks, parse
from gputv._io.tables.sheet import Sheet, content

_PLAIN = re.compile(r"[-+.,\deE]*", re.ASCII)
_LIKE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}|[^.,]*")


@dataclass(frozen=True)
class Table:
    """The rows of a sheet that hold data, and the header rows with the row of names first."""

    sheet: Sheet
    rows: list[int]
    headers: list[list[str]]
    decimal: str | None = None  # as the user gave it
    advice: str = ""  # what to do about a cell that is no number

    @property
    def width(self) -> int:
        if self.headers:
            return len(self.headers[0])
        return max(len(self.sheet.rows[k]) for k in self.rows)

    def labels(self, column: int) -> list[str]:
        """Return, in lower case, all that the header rows may say above a column."""
        cells = [header[column] for header in self.headers if column < len(header)]
        return [reading.casefold() for cell in cells for reading in readings(cell)]

    def name(self, column: int) -> str:
        """Return a column's name, or else its position counted from 1."""
        return (readings(self.headers[0][column])[0] if self.headers else "") or str(column + 1)

    def find(self, wanted: str, flag: str) -> int:
        """Return the column with this name, in any letter case, or at this position."""
        every, spelled = range(self.width), readings(wanted.strip())[0]
        found = [k for k in every if self.headers and self.name(k) == spelled]
        found = found or [k for k in every if spelled.casefold() in self.labels(k)]
        if len(found) > 1:
            positions = " or ".join(str(k + 1) for k in found)
            raise FileError(
                f"{flag} {wanted!r} names several columns: give its position, {positions}"
            )
        if found:
            return found[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        names = ", ".join(map(self.name, every[:20]))
        raise FileError(
            f"{flag} {wanted!r} is not a column: give a name ({names}) "
            f"or a position from 1 to {self.width}"
        )

    def texts(self, column: int) -> list[str]:
        """Return a column's cells. Those that a short row lacks are empty."""
        rows = (self.sheet.rows[k] for k in self.rows)
        return [content(row[column]) if column < len(row) else "" for row in rows]

    def numbers(self, column: int) -> tuple[NDArray[np.float64], str]:
        """Return a column's values, with NaN for the missing ones, and its decimal mark."""
        texts = self.texts(column)
        values, decimal = self._plain_numbers(texts) or self._spelled_numbers(column, texts)
        for row in np.flatnonzero(np.isinf(values))[:1]:
            self.refuse(row, column, "is not finite" + self.advice)
        return values, decimal

    def refuse(self, row: int | np.integer, column: int, reason: str) -> NoReturn:
        """Raise the error for one cell, by its line, column and content."""
        line, text = self.sheet.line(self.rows[row]), readings(self.texts(column)[row])[0]
        raise FileError(f"line {line}, column {self.name(column)}: {text[:40]!r} {reason}")

    def _plain_numbers(self, texts: list[str]) -> tuple[NDArray[np.float64], str] | None:
        """Take the short way through a column of digits with one clear decimal mark, or none."""
        joined = "".join(texts)
        used = [mark for mark in ".," if mark in joined]
        if len(used) > 1 or not _PLAIN.fullmatch(joined):
            return None
        if used and (
            self.decimal not in (None, *used) or all(map(_LIKE_THOUSANDS.fullmatch, texts))
        ):
            return None
        try:
            values = np.array([float(text.replace(",", ".") or "nan") for text in texts])
        except ValueError:
            return None
        return values, used[0] if used else self.decimal or self._mark_elsewhere or "."

    def _spelled_numbers(self, column: int, texts: list[str]) -> tuple[NDArray[np.float64], str]:
        decimal = self._decimal_mark(column, texts)
        values = [np.nan if is_missing(text) else parse(text, decimal) for text in texts]
        return np.array(values), decimal

    def _decimal_mark(self, column: int, texts: Sequence[str]) -> str:
        """Go by the column's own numbers, then by the other columns', then by the delimiter."""
        known, open_row = self.decimal, None  # the first row that reads either way, as 1,234 does
        for row, text in enumerate(texts):
            possible = marks(text)
            if not possible and not is_missing(text):
                self.refuse(row, column, "is not a number" + self.advice)
            if len(possible) == 1:
                if known not in (None, possible):
                    self.refuse(row, column, f"does not fit the column's decimal mark {known!r}")
                known = possible
            elif possible and open_row is None and ("." in text or "," in text):
                open_row = row
        known = known or self._mark_elsewhere
        if known or open_row is None:
            return known or "."
        usual = "," if self.sheet.delimiter == ";" else "."
        if usual not in texts[open_row]:
            reason = "is ambiguous, a fraction or thousands: pass --decimal , or --decimal ."
            self.refuse(open_row, column, reason)
        return usual

    @cached_property
    def _mark_elsewhere(self) -> str | None:
        cells = (content(cell) for k in self.rows[:200] for cell in self.sheet.rows[k])
        found = {mark for mark in map(marks, cells) if len(mark) == 1}
        return found.pop() if len(found) == 1 else None
