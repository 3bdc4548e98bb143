"""Blocks and their windows."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gputv._backends.cpu import buffers
from gputv._dask.chunking import (
    BLOCK_ELEMENTS,
    Chunking,
    default_block,
    grown,
    halo_for,
    thickened,
)
from gputv._plan.layout import Layout

SIZES = st.lists(st.integers(1, 5), min_size=2, max_size=4).map(tuple)


@given(SIZES, SIZES, st.integers(0, 12), st.booleans())
def test_a_window_is_the_block_and_what_numpy_finds_around_it(rows, columns, halo, periodic):
    values = np.arange(sum(rows) * sum(columns)).reshape(sum(rows), sum(columns))
    chunking = Chunking(Layout(values.shape, (0, 1), None), (rows, columns), periodic)
    padded = np.pad(values + 1, halo, "wrap" if periodic else "constant") - 1
    for block in chunking.blocks:
        window = chunking.window(block, halo)
        built = np.full(window.sites, -2)
        for piece in window.pieces:
            built[piece.target] = values[chunking.region(piece.block)][piece.source]
        around = padded[tuple(slice(s.start, s.stop + 2 * halo) for s in chunking.region(block))]
        np.testing.assert_array_equal(built.ravel(), around[around >= 0])
        np.testing.assert_array_equal(built[window.core], values[chunking.region(block)])


def test_planes_become_thick_blocks_of_no_more_elements():
    layout = Layout((100, 2048, 2048), (0, 1, 2), None)
    blocks = thickened(layout, ((1,) * 100, (2048,), (2048,)))
    assert tuple(map(sum, blocks)) == layout.shape
    assert blocks[0] == (32, 32, 32, 4)
    assert math.prod(map(max, blocks)) == 2048**2


@pytest.mark.parametrize(
    ("edge", "fewest", "block"),
    [(512, 8, (128,) * 3), (128, 8, (64,) * 3), (128, 20, (32, 32, 64)), (64, 8, (32,) * 3)],
)
def test_small_blocks_join_while_enough_remain(edge, fewest, block):
    blocks = grown(Layout((edge,) * 3, (0, 1, 2), None), ((32,) * (edge // 32),) * 3, fewest)
    assert blocks == tuple((size,) * (edge // size) for size in block)


@pytest.mark.parametrize("sides", [1, 2])
def test_a_large_block_is_at_least_half_of_its_window(sides):
    chunking = Chunking(Layout((4096,) * 3, (0, 1, 2), None), ((128,) * 32,) * 3)
    depth = chunking.depth(sides, exchange=1000)
    assert depth > 4
    assert (128 + 2 * halo_for(depth, sides)) ** 3 <= 2.05 * 128**3


@pytest.mark.parametrize(
    ("layout", "stored", "block"),
    [
        (Layout((512,) * 3, (0, 1, 2), None), (64,) * 3, (128,) * 3),
        (Layout((512,) * 3, (0, 1, 2), None), (100,) * 3, (100, 100, 200)),
        (Layout((512,) * 3, (0, 1, 2), None), (1, 512, 512), (128,) * 3),
        (Layout((8, 4000, 4000), (0, 1, 2), None), (1,) * 3, (8, 512, 512)),
        (Layout((900, 2048, 2048), (1, 2), None), (1,) * 3, (1, 2048, 2048)),
        (Layout((900, 256, 256, 2), (1, 2), 3), (1,) * 4, (BLOCK_ELEMENTS >> 17, 256, 256, 2)),
    ],
)
def test_default_blocks(layout, stored, block):
    assert default_block(layout, stored) == block


def test_a_recycling_thread_reuses_only_memory_that_nothing_refers_to():
    def addresses():
        buffers.recycle_in_this_thread()
        kept = buffers.allocate((2**22,), np.dtype("f4"))[::2]
        sizes = (2**22, 2**22 + 999, 2**22 - 999)
        later = [buffers.allocate((size,), np.dtype("f4")).ctypes.data for size in sizes]
        return kept.ctypes.data, later

    with ThreadPoolExecutor(1) as pool:
        kept, later = pool.submit(addresses).result()
    assert np.ptp(later) < 4096 < abs(kept - later[0])
