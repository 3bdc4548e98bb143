"""Dask arrays: the blocks of a volume take turns at one global iteration, under one certificate.

`job` checks and cuts the array. Chunks that hold whole items are solved by `separate`, and chunks
that cut them by `coupled`, whose backend runs `rounds` of tasks, each on a `block` and its halo.
Between rounds the arrays lie in a `store`: in memory, in `scratch` files, or in a `checkpoint`.
`streaming` does the same for a NumPy array that is too large for the GPU.
"""
