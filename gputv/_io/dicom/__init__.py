"""DICOM images, through pydicom. Values are in the units that the rescaling gives.

``attributes`` parses a file, ``reading`` decodes its frames, with ``codecs`` for what pydicom
lacks, and ``writing`` derives a new image from it. ``geometry`` orders frames by their positions,
and ``series`` the files of a folder.
"""

from gputv._io.dicom.reading import Header, read
from gputv._io.dicom.writing import prepare, write

__all__ = ["Header", "prepare", "read", "write"]
