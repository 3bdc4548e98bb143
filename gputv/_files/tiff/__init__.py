"""TIFF in its plain, ImageJ and OME flavours, through tifffile."""

from gputv._files.tiff.header import Header
from gputv._files.tiff.reading import read
from gputv._files.tiff.writing import prepare, write

__all__ = ["Header", "prepare", "read", "write"]
