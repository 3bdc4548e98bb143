"""Dask arrays: the blocks of a volume take turns at one global iteration, under one certificate.

    job          the entry for arrays, which makes a `plan`
    out_of_core  the entry for files, from `sources` to `targets`, such as a `mapped_output`
    separate     a solve whose chunks hold whole items
    coupled      a solve whose chunks cut them: `loading`, `weight`, a start, and then `rounds`
    start        from an earlier state; `flattening` and `multiscale` are the other starts
    rounds       the backend on which the ordinary driver and solvers run
    patch        a task's view of the problem: one block and its halo
    tiling       which blocks there are, what each one reads, and how long a round is
    store        passes over the blocks as Dask graphs
    scratch      a store on disk; `checkpoint` lets a killed job take it up again

Only these modules import Dask.
"""
