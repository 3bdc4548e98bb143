"""Files as people have them: each is read into a Dataset, and written from one.

``formats`` lists the modules, one for each format, and says what they offer. ``reading`` and
``writing`` do what is the same for all, on whole files or by ``blocks``.
"""

from gputv._io.dataset import Dataset, ReadOptions
from gputv._io.formats import split_name
from gputv._io.reading import open_file, read
from gputv._io.writing import check_writable, exists, reserve, write

__all__ = [
    "Dataset",
    "ReadOptions",
    "check_writable",
    "exists",
    "open_file",
    "read",
    "reserve",
    "split_name",
    "write",
]
