"""A table's text as cells that join back to the same text.

The csv module forgets quotes, padding and line ends, and so could not leave a column unchanged.
"""

import re
from dataclasses import dataclass

from gputv._io.tables.encoding import Encoding

_LINE_END = re.compile(r"(\r\n|\r|\n)")
_QUOTED = r'"(?:[^"]++|"")*+"'


@dataclass(frozen=True)
class Sheet:
    """Rows of cells as they are spelled in the file, and the line end after each row.

    A space as ``delimiter`` stands for any run of blanks, and "" for a single column.
    """

    rows: list[list[str]]
    ends: list[str]
    delimiter: str
    encoding: Encoding

    def line(self, row: int) -> int:
        """Return the line on which a row starts. Quoted cells may span several."""
        inside = sum(len(_LINE_END.findall(cell)) for cells in self.rows[:row] for cell in cells)
        return 1 + row + inside

    def to_bytes(self) -> bytes:
        lines = (
            self.delimiter.join(row) + end for row, end in zip(self.rows, self.ends, strict=True)
        )
        return self.encoding.encode("".join(lines))


def split(text: str, delimiter: str) -> tuple[list[list[str]], list[str]]:
    """Return the rows of cells and their line ends."""
    if not delimiter or (delimiter != " " and '"' not in text):
        pieces = _LINE_END.split(text)
        rows = [line.split(delimiter) if delimiter else [line] for line in pieces[0::2]]
        return rows, [*pieces[1::2], ""]
    stop = re.escape(delimiter)
    cell = rf" *{_QUOTED} *(?=[{stop}\r\n]|\Z)|[^{stop}\r\n]*"
    if delimiter == " ":
        cell = rf" *+(?:{_QUOTED}(?=[ \r\n]|\Z)|[^ \r\n]*)(?: ++(?=[\r\n]|\Z))?"
    rows, ends = [[]], []
    for match in re.finditer(rf"({cell})({stop}|\r\n|\r|\n|\Z)", text):
        rows[-1].append(match[1])
        if match[2] != delimiter:
            ends.append(match[2])
            if not match[2]:
                break
            rows.append([])
    return rows, ends


def content(cell: str) -> str:
    """Return what a cell says, without its quotes and padding."""
    text = cell.strip()
    if len(text) > 1 and text[0] == text[-1] == '"':
        return text[1:-1].replace('""', '"').strip()
    return text


def quoted(text: str, delimiter: str) -> str:
    """Spell a cell, in quotes if it needs them."""
    if any(special in text for special in (delimiter or '"') + '"\r\n'):
        return '"' + text.replace('"', '""') + '"'
    return text


def respelled(cell: str, number: str, delimiter: str) -> str:
    """Put a number in the place of a cell's content, inside the same quotes and padding."""
    old = cell.strip()
    new = f'"{number}"' if old[:1] == '"' or (delimiter and delimiter in number) else number
    return cell.replace(old, new, 1) if old else cell + new
