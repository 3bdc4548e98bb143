"""Dask arrays: the blocks of a volume take turns at one global iteration, under one certificate.

    tiling    which blocks there are, what each one reads, and how long a round is
    store     passes over the blocks as Dask graphs; `scratch` keeps their results on disk
    patch     a task's view of the problem: one block and its margin
    rounds    the backend on which the ordinary driver and solvers run
    coupled   a solve whose chunks cut the smoothed axes; `separate` is one whose chunks do not
    job       the entry for arrays; `out_of_core` is that for files, from `sources` to `targets`

Only these modules import Dask.
"""
