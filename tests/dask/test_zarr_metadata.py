"""What a Zarr array and its group say about the samples, and what the output says in turn."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from gputv._cli.out_of_core import targets
from tests.cli.running import fail, succeed
from tests.dask.test_command import EXACTLY, expected, load
from tests.dask.volumes import blobs

DATA = blobs((2, 5, 12, 10), np.float32)
TYPES = {"t": "time", "c": "channel", "stain": "channel", "angle": "custom"}


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def scaled(*scale):
    return {"coordinateTransformations": [{"type": "scale", "scale": scale}]}


def ome_zarr(names="czyx", scale=(1, 3, 1, 1), version="0.4", path="0", data=DATA, **more):
    axes = [{"name": name, "type": TYPES.get(name, "space")} for name in names]
    levels = [{"path": "other", **scaled(*[1] * len(scale))}, {"path": path, **scaled(*scale)}]
    described = {"multiscales": [{"version": version, "axes": axes, "datasets": levels} | more]}
    new = version == "0.5"
    attributes = {"ome": described} if new else described
    group = zarr.create_group("in.zarr", zarr_format=2 + new, attributes=attributes)
    group.create_array(path, data=data, dimension_names=list(names) if new else None)


def treated(words):
    (record,) = succeed(f"denoise {words} {EXACTLY} --json").records
    return [record.get(key) for key in ("axes", "channel_axis", "spacing")]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"version": "0.5", "path": "scale0/image"},
        {"version": "0.5", "names": ("stain", "depth", "row", "column")},
        {"names": ("angle", "z", "y", "x"), "scale": (1, 3, 2, 2), **scaled(9, 2, 1, 1)},
        {
            "scale": (1, 1.5, 500, 500),
            "axes": [{"name": "c"}, {"name": "z", "unit": "micrometer"}]
            + [{"name": name, "unit": "nanometer"} for name in "yx"],
        },
    ],
)
def test_an_ome_group_gives_the_axes_and_the_spacing(settings):
    ome_zarr(**settings)
    done = succeed(f"denoise in.zarr/{settings.get('path', 0)} out.zarr {EXACTLY}")
    assert_allclose(load("out.zarr"), expected(DATA, axes=(1, 2, 3), spacing=(3, 1, 1)), atol=2e-6)
    assert "does not keep the voxel size, the group's OME metadata" in done.err
    assert treated("out.zarr again.zarr") == [[1, 2, 3], None, None]


def test_an_ome_array_keeps_its_voxel_size_in_a_tiff_and_in_place():
    ome_zarr()
    succeed(f"denoise in.zarr/0 out.tif {EXACTLY}")
    assert treated("out.tif again.tif") == [[0, 2, 3], None, [3, 1, 1]]  # as ZCYX
    assert "not keep" not in succeed(f"denoise in.zarr/0 in.zarr/0 --overwrite {EXACTLY}").err


def test_a_group_that_does_not_fit_its_array_is_named():
    ome_zarr("zyx")
    assert "3 axes for an array of 4" in succeed(f"denoise in.zarr/0 out.zarr {EXACTLY}").err


@pytest.mark.parametrize(
    ("names", "flags"), [("zyx", ""), ("czyx", ""), ("czyx", "--spacing 1,2,1,1")]
)
def test_a_group_that_changes_nothing_leaves_a_checkpoint_valid(names, flags, monkeypatch):
    ome_zarr(names, [0.5] * len(names), data=DATA[0] if names == "zyx" else DATA[:1])
    job, attributes = f"denoise in.zarr/0 out.zarr {EXACTLY} {flags}", Path("in.zarr/.zattrs")
    attributes.rename("aside")
    with monkeypatch.context() as block:
        block.setattr(targets, "write", lambda *_: Path("absent").stat())
        fail(job)
    Path("aside").rename(attributes)
    assert succeed(f"{job} --json").records[0]["resumed"]


@pytest.mark.parametrize(
    ("shape", "options", "names"),
    [
        ((2, 3, 2, 6, 5), {"imagej": True, "metadata": {"axes": "TZCYX"}}, "t z c y x"),
        ((6, 5, 3), {"photometric": "rgb"}, "y x colour"),
        ((2, 2, 6, 5), {"photometric": "minisblack"}, "batch_0 z y x"),
    ],
)
def test_a_tiffs_axes_are_treated_the_same_in_its_zarr_copy(shape, options, names):
    tifffile.imwrite("in.tif", blobs(shape, np.float32), **options)
    assert treated("in.tif out.zarr") == treated("out.zarr again.zarr")
    assert zarr.open_array("out.zarr").metadata.dimension_names == tuple(names.split())


def test_a_bare_array_with_a_channel_axis_is_one_colour_page():
    np.save("in.npy", blobs((12, 10, 3), np.float32))
    succeed(f"denoise in.npy out.tif --channel-axis -1 --chunks auto {EXACTLY}")
    with tifffile.TiffFile("out.tif") as tiff:
        assert [page.photometric.name for page in tiff.pages] == ["RGB"]


@pytest.mark.parametrize("key", ["_FillValue", "missing_value", "nodata"])
def test_samples_of_a_declared_no_data_value_are_refused(key):
    array = zarr.create_array("in.zarr", data=DATA, zarr_format=2, attributes={key: -9999.9})
    succeed(f"denoise in.zarr whole.zarr {EXACTLY}")
    array[1, 2, 3, 4] = -9999.9
    assert "no-data value -9999.9" in fail("denoise in.zarr out.zarr")
    assert not list(Path().glob("out*"))


def by_xarray(data, zarr_format, **encoding):
    dataset = xr.Dataset({"a": (("y", "x"), data)})
    dataset.to_zarr(
        "in.zarr", zarr_format=zarr_format, consolidated=False, encoding={"a": encoding}
    )


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_xarrays_no_data_value_is_refused(zarr_format):
    by_xarray(np.array([[1, np.nan], [2, 3]]), zarr_format, _FillValue=-9999.0)
    assert "no-data value -9999" in fail("denoise in.zarr/a out.zarr")


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("encoding", [{}, {"_FillValue": -9999.0}])
@pytest.mark.parametrize("dtype", ["float32", "int16", "uint8"])
def test_xarray_reads_the_output_in_any_dtype(zarr_format, encoding, dtype):
    by_xarray(np.eye(2), zarr_format, **encoding)
    done = succeed(f"denoise in.zarr/a in.zarr/b.zarr --weight 0 --dtype {dtype}")
    assert ("cannot hold" in done.err) == bool(encoding and dtype == "uint8")
    assert_array_equal(xr.open_zarr("in.zarr", consolidated=False)["b.zarr"], np.eye(2))


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("fill", [0, -9999])
def test_a_plain_fill_value_is_data_and_survives_another_dtype(fill, zarr_format):
    data = np.where(DATA > 0, DATA, fill)
    zarr.create_array("in.zarr", data=data, fill_value=fill, zarr_format=zarr_format)
    succeed(f"denoise in.zarr out.zarr --dtype float64 {EXACTLY}")
    assert zarr.open_array("out.zarr").fill_value == fill


@pytest.mark.parametrize("target", ["out.npy", "out.tif"])
def test_lost_attributes_are_named(target):
    attributes = {"units": "mV", "_FillValue": "NaN"}
    zarr.create_array("in.zarr", data=DATA, attributes=attributes)
    done = succeed(f"denoise in.zarr {target} {EXACTLY}")
    assert f"{target} does not keep the attributes (units)\n" in done.err
