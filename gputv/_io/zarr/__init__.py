"""Zarr arrays. Nothing here imports Dask.

``paths`` says what is Zarr. ``reading`` opens an array and describes it by its ``header`` and any
``ome`` group around it. ``writing`` creates one like it, and ``pyramid`` an OME image.
"""

from gputv._io.zarr.header import Header
from gputv._io.zarr.reading import read
from gputv._io.zarr.writing import check_target, create, prepare, save

__all__ = ["Header", "check_target", "create", "prepare", "read", "save"]
