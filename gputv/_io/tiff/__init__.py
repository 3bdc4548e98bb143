"""TIFF in its plain, ImageJ and OME flavours, through tifffile."""

from gputv._io.tiff.header import Header
from gputv._io.tiff.reading import read
from gputv._io.tiff.writing import prepare, write

__all__ = ["Header", "prepare", "read", "write"]
