"""OME-Zarr images, with ome-zarr-models as the independent judge of what is valid."""

import os

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from ome_zarr_models import open_ome_zarr

from gputv._io.zarr import pyramid
from tests.cli.running import fail, succeed
from tests.io.trips import convert, noise, read

DATA = noise((4, 2, 10, 13), "uint16")


def validated(name):
    """Return the image's axes, and each level's scale, translation and samples."""
    group = zarr.open_group(name, mode="r")
    image = open_ome_zarr(group)
    assert type(image).__name__ == "Image"
    (multiscale,) = getattr(image, "ome_attributes", image.attributes).multiscales
    levels = []
    for level in multiscale.datasets:
        scale, *shift = level.coordinateTransformations
        levels.append((scale.scale, shift[0].translation if shift else None, group[level.path][:]))
    return [(axis.name, axis.type, axis.unit) for axis in multiscale.axes], levels


def hyperstack():
    metadata = {"axes": "ZCYX", "spacing": 1.0, "unit": "um"}
    tifffile.imwrite("in.tif", DATA, imagej=True, resolution=(2, 2), metadata=metadata)


@pytest.mark.parametrize("flags", ["", "--chunks 2,1,10,13"])
def test_an_output_is_a_valid_image_with_coarser_levels(flags, monkeypatch):
    monkeypatch.setattr(pyramid, "_COARSEST", 4)
    hyperstack()
    succeed(f"{'denoise --weight 0' if flags else 'inpaint'} in.tif out.ome.zarr {flags}")
    axes, (fine, middle, coarse) = validated("out.ome.zarr")
    assert axes == [("c", "channel", None), *((name, "space", "micrometer") for name in "zyx")]
    assert_array_equal(fine[2], DATA.swapaxes(0, 1), strict=True)
    assert [level[:2] for level in (fine, middle, coarse)] == [
        ([1, 1, 0.5, 0.5], None),
        ([1, 1, 1, 1], [0, 0, 0.25, 0.25]),
        ([1, 2, 2, 2], [0, 0.5, 0.75, 0.75]),
    ]
    padded = np.pad(fine[2], [(0, 0)] * 3 + [(0, 1)], "edge")
    assert_allclose(middle[2], padded.reshape(2, 4, 5, 2, 7, 2).mean((3, 5)), atol=0.5)
    assert coarse[2].shape == (2, 2, 3, 4)


@pytest.mark.parametrize("shape", [(5, 7), (4, 5, 7), (2, 2, 3, 5, 7)])
def test_a_bare_array_gets_axes(shape):
    np.save("in.npy", noise(shape))
    convert("in.npy", "out.ome.zarr")
    axes, levels = validated("out.ome.zarr")
    assert "".join(name for name, _, _ in axes) == "tczyx"[-len(shape) :]
    assert_array_equal(levels[0][2], noise(shape))


def test_colours_become_channels():
    tifffile.imwrite("in.tif", noise((5, 7, 3)))
    convert("in.tif", "out.ome.zarr")
    assert_array_equal(validated("out.ome.zarr")[1][0][2], np.moveaxis(noise((5, 7, 3)), -1, 0))


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_group_gives_its_finest_level_and_keeps_what_it_says(zarr_format):
    axes = [{"name": "t", "type": "time", "unit": "second"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
    steps = [
        {"type": "scale", "scale": [5, 1, 4, 2]},
        {"type": "translation", "translation": [0, 0, 7, 8]},
    ]
    window = {"min": 0, "max": 9, "start": 0, "end": 9}
    omero = {"channels": [{"color": "00FF00", "label": name, "window": window} for name in "ab"]}
    image = {"axes": axes, "datasets": [{"path": "s0", "coordinateTransformations": steps}]}
    own = {"multiscales": [image], "omero": omero}
    attributes = {"ome": own | {"version": "0.5"}} if zarr_format > 2 else own
    group = zarr.create_group("in.ome.zarr", zarr_format=zarr_format, attributes=attributes)
    group.create_array("s0", data=DATA)
    (record,) = succeed("denoise in.ome.zarr out.ome.zarr --weight 0 --json").records
    assert (record["axes"], record["spacing"], record["warnings"]) == ([2, 3], [2, 1], [])
    found, levels = validated("out.ome.zarr")
    assert (found[0], levels[0][:2]) == (("t", "time", "second"), ([5, 1, 4, 2], [0, 0, 7, 8]))
    after = zarr.open_group("out.ome.zarr")
    assert after.metadata.zarr_format == zarr_format
    assert after.attrs.get("ome", after.attrs)["omero"] == omero
    succeed("denoise in.ome.zarr bare.zarr --weight 0")
    assert_array_equal(zarr.open_array("bare.zarr")[:], DATA)


def test_one_of_several_images_is_chosen():
    zarr.create_group("plate.zarr")
    for k in range(2):
        np.save("in.npy", DATA[k])
        convert("in.npy", f"{k}.ome.zarr")
        os.rename(f"{k}.ome.zarr", f"plate.zarr/{k}")
    assert "2 images (0: 0; 1: 1)" in fail("denoise plate.zarr out.npy")
    assert_array_equal(read("plate.zarr", series=1).data, DATA[1])


def test_an_image_is_replaced_only_if_nothing_else_is_lost_with_it():
    hyperstack()
    convert("in.tif", "a.ome.zarr")
    succeed("denoise a.ome.zarr a.ome.zarr --overwrite --weight 0")
    assert "would be lost" in fail("denoise a.ome.zarr/1 a.ome.zarr --overwrite")
    assert (
        "other levels stay"
        in succeed("denoise a.ome.zarr/0 a.ome.zarr/0 --overwrite --weight 0").err
    )
    zarr.open_group("a.ome.zarr").create_group("labels")
    assert "also holds labels" in fail("denoise a.ome.zarr a.ome.zarr --overwrite")
    assert "not keep the group's labels" in succeed("denoise a.ome.zarr b.ome.zarr --weight 0").err
    assert_array_equal(validated("b.ome.zarr")[1][0][2], DATA.swapaxes(0, 1))
