"""CSV and TSV. Only the cells whose numbers change are rewritten; every other byte is kept.

The steps: ``encoding`` (bytes to text), ``delimiter`` and ``sheet`` (text to cells), ``table``
(which rows are data), ``numbers`` (cells to floats), ``columns`` (which of them to smooth).
"""

from gputv._files.tables.signals import Header, prepare, read, write

__all__ = ["Header", "prepare", "read", "write"]
