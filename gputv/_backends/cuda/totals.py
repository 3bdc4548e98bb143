"""The second stage of a gap's reduction: kernels/cuda/totals.cu."""

from collections.abc import Iterator

import numpy as np

from gputv._backends.cuda.blocks import block_for
from gputv._backends.cuda.kernel import Kernel, Launch, Variant
from gputv._base.arrays import Array, Host
from gputv._problem.certificate import Sums


class Reduction:
    """A first kernel fills `partial`, a row per block, with `write_block_totals`."""

    def __init__(self, items: int, parts: int, launch: Launch) -> None:
        import cupy

        self.launch = launch
        self.partial = cupy.empty((items, parts, len(Sums._fields)), np.float64)
        self.totals = cupy.empty((items, len(Sums._fields)), np.float64) if parts > 1 else None

    def finish(self) -> Host:
        """Each item's sums, on the host. This waits for the device."""
        items, parts, _ = self.partial.shape
        if self.totals is None:
            return np.asarray(self.partial.get()[:, 0])
        self.launch((items,), (block_for(parts),), (self.partial, np.int32(parts), self.totals))
        return np.asarray(self.totals.get())


def _check(launch: Launch, variant: Variant) -> Iterator[tuple[Array, Array]]:
    reduction = Reduction(3, 301, launch)
    terms = np.random.default_rng(0).random(reduction.partial.shape)
    reduction.partial.set(terms)
    yield reduction.finish(), terms.sum(axis=1)


TOTALS = Kernel("totals.cu", "gputv::add_parts", ((),), _check, sums_in_float64=True)
