"""Zarr arrays, whose samples only the chunked path reads and writes. Nothing here imports Dask."""
