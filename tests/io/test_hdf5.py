import os
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import gputv
from gputv._base.errors import FileError
from tests.cli.running import fail, succeed
from tests.io.trips import convert, noise, read

DATA = noise((4, 6, 7), "uint16") // 2
SIGNAL, DETECTOR = "entry/data/counts", "entry/instrument/detector/data"


def nexus(name="in.nxs", **settings):
    with h5py.File(name, "w") as file:
        file.attrs["creator"] = "a beamline"
        array = file.create_dataset(DETECTOR, data=DATA, **settings)
        array.attrs.update(units="counts", gain=np.float32(1.5), code=np.bytes_("ab"))
        file[SIGNAL] = array
        group = file["entry/data"]
        group.attrs.update(NX_class="NXdata", signal="counts", axes=["depth", "y", "x"])
        for name, length, step in zip(("depth", "y", "x"), DATA.shape, (3, 1, 1), strict=True):
            group[name] = step * 0.5 * np.arange(length)
            group[name].attrs["units"] = "um"
        file["entry/title"] = "a sample"


def content(path):
    file, _, name = path.partition(":")
    with h5py.File(file) as opened:
        return opened[name][()]


@pytest.mark.parametrize("dtype", [None, "float32"])
@pytest.mark.parametrize(
    "settings",
    [{}, {"compression": "lzf"}, {"compression": 7, "shuffle": True, "chunks": (1, 3, 7)}],
)
def test_an_output_is_its_source_with_one_dataset_changed(settings, dtype):
    nexus(**settings)
    assert convert("in.nxs", "out.nxs", dtype, add=1) == []
    with h5py.File("in.nxs") as before, h5py.File("out.nxs") as after:
        old, new = before[SIGNAL], after[SIGNAL]
        assert_array_equal(new[()], (DATA + 1).astype(dtype or "uint16"), strict=True)
        assert_array_equal(old[()], DATA)
        assert after[DETECTOR] == new
        for key in ("chunks", "compression", "compression_opts", "shuffle"):
            assert getattr(new, key) == getattr(old, key)
        assert {k: (v, type(v)) for k, v in new.attrs.items()} == {
            k: (v, type(v)) for k, v in old.attrs.items()
        }
        assert (after["entry/title"][()], after.attrs["creator"]) == (b"a sample", "a beamline")


def test_nexus_coordinates_give_the_spacing_and_reach_a_tiff():
    nexus()
    done = succeed("denoise in.nxs out.tif --weight 0 --json")
    assert done.records[0]["spacing"] == [3, 1, 1]
    assert "the attributes (code, gain, units), the rest of the HDF5 file" in done.err
    assert_array_equal(tifffile.imread("out.tif"), DATA)
    assert read("out.tif").voxel.to("µm") == pytest.approx({"X": 0.5, "Y": 0.5, "Z": 1.5})


def test_a_hyperstack_keeps_its_axes_and_voxel():
    metadata = {"axes": "TZYX", "spacing": 2.0, "unit": "um"}
    tifffile.imwrite("in.tif", DATA[None].repeat(2, 0), imagej=True, metadata=metadata)
    convert("in.tif", "out.h5")
    with h5py.File("out.h5") as file:
        assert [dimension.label for dimension in file["data"].dims] == list("tzyx")
        assert file["data"].attrs["element_size_um"].tolist() == [2, 1, 1]
    assert (read("out.h5").axes, read("out.h5").voxel.relative("ZYX")) == ("TZYX", (2, 1, 1))


def test_dimension_scales_survive_another_dtype():
    with h5py.File("in.h5", "w") as file:
        file["a"], file["time"] = DATA, np.arange(4)
        file["time"].make_scale()
        file["a"].dims[0].attach_scale(file["time"])
    assert read("in.h5").axes == "TQQ"
    assert convert("in.h5", "out.h5", "float32") == []
    with h5py.File("out.h5") as file:
        assert file["a"].dims[0][0] == file["time"]
        assert len(file["time"].attrs["REFERENCE_LIST"]) == 1
    assert "DIMENSION_LIST are not kept" in convert("in.h5", "other.h5/b")[-1]


def test_several_datasets_are_listed_and_chosen():
    with h5py.File("in.h5", "w") as file:
        file.update({"exchange/data": DATA, "exchange/dark": DATA[0], "theta": np.arange(4)})
    listed = "0: /exchange/dark 6x7; 1: /exchange/data 4x6x7): name one, as in in.h5/exchange/dark"
    assert listed in fail("denoise in.h5 out.npy")
    assert "/nope is not in it. Its images are: /exchange/dark" in fail("denoise in.h5/nope o.npy")
    assert "No such file" in fail("denoise absent.h5/data out.npy")
    for series in (1, "/exchange/data"):
        assert_array_equal(read("in.h5", series=series).data, DATA)
    assert read("in.h5/theta").data.tolist() == [0, 1, 2, 3]
    succeed("denoise in.h5/exchange/data out/ --weight 0")
    assert_array_equal(content("out/in.h5:exchange/dark"), DATA[0])


@pytest.mark.parametrize("flags", ["", "--chunks 2,6,7"])
def test_a_result_is_added_to_a_file_and_replaces_nothing_unasked(flags):
    nexus(compression="gzip")
    job = f"denoise in.nxs/{SIGNAL} in.nxs/entry/smooth --weight 900 --axes 1,2 {flags}"
    succeed(job)
    assert_allclose(content("in.nxs:entry/smooth"), gputv.denoise(DATA, 900, axes=(1, 2)), atol=9)
    assert_array_equal(content(f"in.nxs:{SIGNAL}"), DATA)
    with h5py.File("in.nxs") as file:
        smooth = file["entry/smooth"]
        assert (smooth.compression, smooth.attrs["units"]) == ("gzip", "counts")
    assert "exists: pass --overwrite" in fail(job)
    assert "skipped" in succeed(f"{job} --skip-existing").out
    assert "is a group" in fail(f"denoise in.nxs/{SIGNAL} in.nxs/entry --overwrite {flags}")
    assert "in a dataset" in fail(f"denoise in.nxs/{SIGNAL} in.nxs/{SIGNAL}/x {flags}")
    assert os.listdir() == ["in.nxs"]


def test_a_file_that_holds_the_mask_is_not_replaced():
    np.save("in.npy", DATA)
    nexus()
    assert "is an input" in fail(f"inpaint in.npy in.nxs --mask in.nxs/{SIGNAL} --overwrite")


@pytest.mark.parametrize("kind", ["link", "group", "virtual", "external"])
def test_samples_in_other_files_are_read_and_never_written_to(kind):
    with h5py.File("raw.h5", "w") as file:
        file["entry/data"] = DATA
    DATA.tofile("raw.bin")
    with h5py.File("in.h5", "w") as file:
        if kind == "link":
            file["entry/data"] = h5py.ExternalLink("raw.h5", "entry/data")
        elif kind == "group":
            file["entry"] = h5py.ExternalLink("raw.h5", "entry")
        elif kind == "virtual":
            layout = h5py.VirtualLayout(DATA.shape, DATA.dtype)
            layout[:] = h5py.VirtualSource("raw.h5", "entry/data", DATA.shape)
            file.create_virtual_dataset("entry/data", layout)
        else:
            file.create_dataset("entry/data", DATA.shape, DATA.dtype, external="raw.bin")
    convert("in.h5/entry/data", "out.h5", add=1)
    assert_array_equal(content("out.h5:entry/data"), DATA + 1)
    assert_array_equal(content("in.h5:entry/data"), DATA)
    os.remove("raw.h5")
    os.remove("raw.bin")
    assert_array_equal(content("out.h5:entry/data"), DATA + 1)
    with pytest.raises(FileError):
        read("in.h5/entry/data")


def test_a_lossy_filter_is_not_applied_again():
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("a", data=np.zeros((4, 5)), scaleoffset=0)
    values = noise((4, 5), "float64")
    assert "gzip in place of" in convert("in.h5", "out.h5", add=values)[0]
    assert_array_equal(content("out.h5:a"), values)


def test_a_missing_filter_is_named():
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("a", (4, 5), "f4", compression=40000, allow_unknown_filter=True)
    assert "filter 40000" in fail("denoise in.h5 out.npy")


def test_a_fill_value_stays_apart():
    with h5py.File("in.h5", "w") as file:
        file["a"] = np.array([[-9999, 3], [4, 5]], np.float32)
        file["a"].attrs["_FillValue"] = np.float32(-9999)
    convert("in.h5", "out.h5", "uint8", add=1)
    with h5py.File("out.h5") as file:
        assert (file["a"][()].tolist(), file["a"].attrs["_FillValue"]) == ([[0, 4], [5, 6]], 0)


def test_it_is_known_by_content_and_behind_a_user_block():
    with h5py.File("in.h5", "w", userblock_size=512) as file:
        file["a"] = DATA
    convert("in.h5", "plain.h5/a")
    Path("plain.h5").rename("plain.nc")
    assert_array_equal(read("plain.nc/a").data, DATA)
