"""A region of a file is read without the rest, and equals that region of the whole."""

import os
import pickle
import sys
import tracemalloc
from pathlib import Path

import h5py
import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
import zarr
from astropy.io import fits
from numpy.testing import assert_array_equal
from PIL import Image

from gputv import _io
from gputv._io.blocks import slabs
from tests.cli.running import fail, start, succeed
from tests.io.trips import noise

VOLUME = noise((5, 330, 350), "uint16")
REGION = (slice(1, 3), slice(30, 70), slice(300, None))


def appended(name):
    for plane in VOLUME:
        tifffile.imwrite(name, plane, append=True)


def hdf5(name):
    with h5py.File(name, "w") as file:
        file.create_dataset("a", data=VOLUME, compression="gzip")


def dicom(name):
    image = pydicom.Dataset()
    image.SOPClassUID = pydicom.uid.SecondaryCaptureImageStorage
    image.set_pixel_data(VOLUME, "MONOCHROME2", 16)
    image.save_as(name, enforce_file_format=True)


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
    "in.h5": hdf5,
    "in.mrc": lambda name: mrcfile.write(name, VOLUME),
    "in.fits": lambda name: fits.writeto(name, VOLUME),
    "in.nii": lambda name: nibabel.Nifti1Image(VOLUME, np.eye(4)).to_filename(name),
    "in.hdr": lambda name: nibabel.Nifti1Pair(VOLUME, np.eye(4)).to_filename(name),
    "in.dcm": dicom,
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
    assert peak < 0.75 * VOLUME.nbytes  # DICOM decodes whole frames, each a fifth of it
    assert_array_equal(pickle.loads(pickle.dumps(opened.reader))[()], VOLUME)


@pytest.mark.parametrize("name", ["in.h5", "in.mrc", "in.fits", "in.nii", "in.hdr", "in.dcm"])
def test_blocks_give_the_same_file_in_place_and_any_general_format(name):
    WRITERS[name](name)
    for suffix in (".tif", ".nii", ".zarr", ".npy"):
        succeed(f"denoise {name} out{suffix} --weight 0 --chunks auto --overwrite")
        written = _io.read(Path(f"out{suffix}")).data
        assert_array_equal(written if written.shape[0] == 5 else written.T.squeeze(), VOLUME)
    succeed(f"denoise {name} {name} --weight 0 --bounds 0,999 --chunks auto --overwrite")
    assert_array_equal(_io.read(Path(name)).data, VOLUME.clip(0, 999))


@pytest.mark.parametrize("name", ["in.h5", "in.mrc", "in.fits", "in.nii", "in.dcm"])
def test_a_cut_file_is_refused(name):
    WRITERS[name](name)
    content = Path(name).read_bytes()
    for length in (7, 150, 700, 3000, len(content) // 2, len(content) - 3000):
        Path(name).write_bytes(content[:length])
        assert "truncated" in fail(f"denoise {name} out.npy")


@pytest.mark.parametrize(
    ("name", "package"),
    [("in.h5", "h5py"), ("in.mrc", "mrcfile"), ("in.fits", "astropy"), ("in.dcm", "pydicom")],
)
def test_a_missing_library_names_its_extra(name, package, monkeypatch):
    WRITERS[name](name)
    for module in [module for module in sys.modules if module.partition(".")[0] == package]:
        monkeypatch.setitem(sys.modules, module, None)
    assert f"needs {package}, from gputv's io extra" in fail(f"denoise {name} out.npy")


@pytest.mark.skipif(sys.platform == "win32", reason="it needs ulimit")
def test_a_full_disk_is_named_and_leaves_every_file_as_it_was():
    names = ["in.h5", "in.mrc", "in.fits", "in.hdr", "in.dcm"]
    for name in names:
        WRITERS[name](name)
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))"
    error = start(f"denoise {' '.join(names)} . --weight 0 --overwrite", limit).communicate()[1]
    assert [line.count("cannot write") for line in error.splitlines()] == [1] * 5 + [0], error
    assert {name: Path(name).read_bytes() for name in os.listdir()} == before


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
