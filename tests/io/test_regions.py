"""A region of a file is read without the rest, and equals that region of the whole."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal
from PIL import Image

from gputv import _io
from gputv._io.blocks import slabs
from tests.io.trips import noise

VOLUME = noise((5, 330, 350), "uint16")
REGION = (slice(1, 3), slice(30, 70), slice(300, None))


def appended(name):
    for plane in VOLUME:
        tifffile.imwrite(name, plane, append=True)


WRITERS = {
    "c.npy": lambda name: np.save(name, VOLUME),
    "f.npy": lambda name: np.save(name, np.asfortranarray(VOLUME)),
    "plain.tif": lambda name: tifffile.imwrite(name, VOLUME, byteorder=">"),
    "strips.tif": lambda name: tifffile.imwrite(name, VOLUME, compression="lzw", rowsperstrip=16),
    "tiles.ome.tif": lambda name: tifffile.imwrite(name, VOLUME, compression="zlib", tile=(32, 48)),
    "planar.tif": lambda name: tifffile.imwrite(
        name, VOLUME, planarconfig="separate", photometric="minisblack", tile=(32, 32)
    ),
    "appended.tif": appended,
    "in.zarr": lambda name: zarr.create_array(name, data=VOLUME, chunks=(2, 64, 64)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_region_is_read_without_the_rest(name):
    WRITERS[name](name)
    _io.open_file(Path(name)).load(REGION)  # which imports all that it needs
    tracemalloc.start()
    try:
        opened = _io.open_file(Path(name))
        part = opened.load(REGION)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_array_equal(part.data, VOLUME[REGION])
    assert peak < VOLUME.nbytes / 2
    assert_array_equal(pickle.loads(pickle.dumps(opened.reader))[()], VOLUME)


@pytest.mark.parametrize("compression", ["zlib", "jpeg"])
def test_a_region_of_colour_tiles(compression):
    tifffile.imwrite("in.tif", noise((70, 90, 3)), compression=compression, tile=(32, 32))
    region = (slice(20, 70), slice(33, 65), slice(1, 3))
    part = _io.open_file(Path("in.tif")).load(region)
    assert_array_equal(part.data, tifffile.imread("in.tif")[region])


def test_a_format_without_regions_is_cut_in_memory():
    pixels = noise((9, 11, 4))
    Image.fromarray(pixels).save("in.png")
    part = _io.open_file(Path("in.png")).load((slice(2, 5), slice(1, 4)))
    assert_array_equal(part.with_alpha(), pixels[2:5, 1:4])


def test_slabs_without_chunks_follow_the_order_of_the_file(monkeypatch):
    numbers = np.arange(4 * 5 * 7).reshape(4, 5, 7)
    for size in (1, 5, 16, 70, 1000):
        monkeypatch.setattr(_io.blocks, "_SLAB", size)
        parts = [numbers[region].ravel() for region in slabs(numbers.shape)]
        assert_array_equal(np.concatenate(parts), numbers.ravel())
        assert max(map(len, parts)) <= size
