"""Zarr arrays, whose samples only the chunked path reads and writes. Nothing here imports Dask.

``paths`` says what is Zarr. ``reading`` opens an array and describes it by its ``header``, its
``dimensions`` and any ``ome`` group around it. ``writing`` creates one like it.
"""

from gputv._io.zarr.header import Header

__all__ = ["Header"]
