"""From a file to its cells, and on to its rows of data.

``pairs`` says that the file is known to have at least two columns, as edges and corners do.
"""

from pathlib import Path

from gputv._io.dataset import ReadOptions
from gputv._io.memory import check_fits
from gputv._io.tables.arrangement import find_layout
from gputv._io.tables.delimiter import find_delimiter
from gputv._io.tables.encoding import decode
from gputv._io.tables.sheet import Sheet, split
from gputv._io.tables.table import Table


def read_sheet(path: Path, options: ReadOptions, pairs: bool = False) -> Sheet:
    """Decode and split a file."""
    check_fits((path.stat().st_size,), "u1")
    text, encoding = decode(path.read_bytes(), options.encoding)
    delimiter = options.delimiter or find_delimiter(text, options, pairs)
    return Sheet(*split(text, delimiter), delimiter, encoding)


def read_table(path: Path, options: ReadOptions, pairs: bool = False) -> Table:
    """Find the rows of data in a file."""
    sheet = read_sheet(path, options, pairs)
    return Table(sheet, *find_layout(sheet, options.skip_rows), options.decimal)
