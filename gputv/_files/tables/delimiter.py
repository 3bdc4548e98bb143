"""Finding the delimiter: the one that yields the most numbers."""

import itertools
import re
from pathlib import Path

from gputv._files.dataset import FileError, ReadOptions
from gputv._files.memory import check_fits
from gputv._files.tables.encoding import decode
from gputv._files.tables.numbers import is_number
from gputv._files.tables.sheet import Sheet, content, split

_CANDIDATES = "\t;|,"  # ties go to the first: a comma may be a decimal mark
_SAMPLE_LINES = 300
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[\r\n]')


def read_sheet(path: Path, options: ReadOptions, pairs: bool = False) -> Sheet:
    """Decode and split a file. ``pairs`` says that it has at least two columns."""
    check_fits((path.stat().st_size,), "u1")
    text, encoding = decode(path.read_bytes(), options.encoding)
    hint = _EXCEL_HINT.match(text)
    delimiter = options.delimiter or (hint[1] if hint else _detect(text, options, pairs))
    return Sheet(*split(text, delimiter), delimiter, encoding)


def _detect(text: str, options: ReadOptions, pairs: bool) -> str:
    every = (match[1] for match in re.finditer(r"([^\r\n]*)(?:\r\n?|\n|\Z)", text))
    kept = itertools.islice(every, options.skip_rows, None)
    filled = (line for line in kept if line.strip() and not line.startswith("# "))
    lines = list(itertools.islice(filled, _SAMPLE_LINES))
    lone_numbers = sum(
        is_number(line.strip()) for line in lines if not re.search("[ ,]", line.strip())
    )

    rows, numbers = {}, {}
    for delimiter in _CANDIDATES + " ":
        cells = split("\n".join(lines), delimiter)[0]
        rows[delimiter] = [[content(cell) for cell in row] for row in cells if len(row) > 1]
        counts = [count for row in rows[delimiter] if (count := sum(map(is_number, row)))]
        numbers[delimiter] = sum(counts) if len(counts) >= lone_numbers else 0
    best = max(_CANDIDATES, key=numbers.__getitem__)
    if not numbers[best]:
        most_rows = max(_CANDIDATES + " ", key=lambda delimiter: len(rows[delimiter]))
        return (
            most_rows if pairs or not (lone_numbers or numbers[" "]) else " " * bool(numbers[" "])
        )
    if best != ",":
        return best
    if sum(all(map(is_number, row)) for row in rows[" "]) > len(rows[","]) / 2:
        return " "  # 1,5 2,5
    return "," if pairs or _comma_separates([line.strip() for line in lines], options) else ""


def _comma_separates(lines: list[str], options: ReadOptions) -> bool:
    """Tell two columns of whole numbers from one column with decimal commas."""
    first = next((k for k, line in enumerate(lines) if is_number(line)), None)
    if first is None or any("," in line and not is_number(line) for line in lines[first:]):
        return True
    above = lines[:first]
    if any("," in line and any(map(is_number, line.split(","))) for line in above):
        return True
    if options.decimal:
        return options.decimal == "."
    if above and "," in above[-1]:
        return True
    parts = [line.partition(",") for line in lines[first:] if is_number(line)]
    if any(not comma or re.match(r"0\d", right) for _, comma, right in parts):
        return False
    left = [int(whole) for whole, _, _ in parts if whole.isdecimal()]
    steps = {after - before for before, after in itertools.pairwise(left)}
    counts_up = len(left) == len(parts) > 2 and len(steps) == 1 and min(steps) > 0
    if counts_up != bool(above):
        return counts_up
    raise FileError(
        f"{lines[first]!r} may be two columns or one number with a decimal comma: "
        "pass --delimiter , or --decimal ,"
    )
