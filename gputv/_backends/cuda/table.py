"""Every CUDA kernel. The doctor checks them, and the tests compile and emulate each variant."""

from gputv._backends.cuda import gap, iteration, totals
from gputv._backends.cuda.kernel import Kernel

KERNELS: tuple[Kernel, ...] = (
    iteration.TILES,
    iteration.PLANES,
    iteration.SITES,
    gap.MEASURE,
    totals.TOTALS,
)
