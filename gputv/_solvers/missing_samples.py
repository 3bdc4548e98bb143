"""Signals with missing samples, as signals without.

Equal neighbours stay equal in the minimiser. So each missing sample can be a copy of the nearest
known one, whose fidelity the copies share. Any monotone path across them is optimal; this one
takes its step in the middle.
"""

from dataclasses import replace

import numpy as np

from gputv._base.arrays import Array, namespace, on_device_of, to_host
from gputv._problem.problem import Problem, State


class FilledSamples:
    def __init__(self, problem: Problem) -> None:
        fidelity = to_host(problem.fidelity)[:, 0]
        items, length = fidelity.shape
        at, known = np.arange(length), fidelity > 0
        before = np.maximum.accumulate(np.where(known, at, -2 * length), axis=1)
        after = np.minimum.accumulate(np.where(known, at, 3 * length)[:, ::-1], axis=1)[:, ::-1]
        nearest = np.where(at - before <= after - at, before, after)
        source = (nearest + length * np.arange(items)[:, None]).ravel()
        first, end = np.searchsorted(source, source), np.searchsorted(source, source, "right")
        # No flow enters a missing sample: an edge has that of its group's border on the same side.
        # A signal's first group reads the 0 that ends the signal before it.
        borders = np.where(np.arange(source.size) < source, first - 1, end - 1) % source.size
        like = problem.data
        self.source, self.borders = (
            on_device_of(like, i, problem.xp.int64) for i in (source, borders)
        )
        shared = (fidelity.ravel()[source] / (end - first)).reshape(like.shape)
        data = _take(like, self.source)
        self.problem = replace(problem, data=data, fidelity=on_device_of(like, shared))

    def restore(self, state: State) -> None:
        """Turn the solution of `self.problem` into that of the problem with missing samples."""
        state.primal[...] = _take(state.primal, self.source)
        state.dual[...] = _take(state.dual, self.borders)


def _take(array: Array, indices: Array) -> Array:
    xp = namespace(array)
    return xp.reshape(xp.take(xp.reshape(array, (-1,)), indices), array.shape)
