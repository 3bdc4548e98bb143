import os
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from tests.cli.running import fail, succeed
from tests.io.trips import convert, noise, read

AFFINE = np.array([[0, -0.5, 0, 10], [0.5, 0, 0, -20], [0, 0, 2, 30], [0, 0, 0, 1]])


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("suffix", [".nii", ".nii.gz"])
@pytest.mark.parametrize("dtype", ["int16", "float32", "complex64"])
def test_round_trip_keeps_the_whole_header(kind, suffix, dtype):
    image = kind(noise((4, 5, 6, 2), dtype), AFFINE)
    image.set_qform(AFFINE + np.eye(4, k=3), "scanner")
    image.header.set_zooms((0.5, 0.5, 2, 1.5))
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a note"))
    image.to_filename("in" + suffix)
    assert convert("in" + suffix, "out" + suffix) == []
    before, after = nibabel.load("in" + suffix), nibabel.load("out" + suffix)
    assert after.header == before.header
    assert after.header.extensions == before.header.extensions
    assert_array_equal(after.dataobj, noise((4, 5, 6, 2), dtype), strict=True)
    dataset = read("in" + suffix)
    assert (dataset.axes, dataset.voxel.relative("XYZ")) == ("XYZT", (1, 1, 4))


@pytest.mark.parametrize("order", "<>")
def test_scaled_integers_are_solved_in_their_units_and_stored_as_they_were(order):
    stored = noise((4, 5, 6), "int16") // 2
    image = nibabel.Nifti1Image(stored, AFFINE, nibabel.Nifti1Header(endianness=order), dtype="i2")
    image.header.set_slope_inter(0.25, -1024)
    image.to_filename("in.nii")
    assert_array_equal(read("in.nii").data, stored * 0.25 - 1024)
    convert("in.nii", "out.nii", add=0.15)
    after = nibabel.load("out.nii").dataobj
    assert (after.slope, after.inter, after.dtype) == (0.25, -1024, np.dtype(order + "i2"))
    assert_array_equal(after.get_unscaled(), stored + 1)
    convert("in.nii", "out.nii", "float32", add=0.125)
    assert_array_equal(nibabel.load("out.nii").dataobj, stored * 0.25 - 1023.875)


def test_colour():
    colours = noise((4, 5, 6, 3)).view([(letter, "u1") for letter in "RGB"])[..., 0]
    nibabel.Nifti1Image(colours, AFFINE).to_filename("in.nii")
    assert read("in.nii").axes == "XYZS"
    convert("in.nii", "out.nii")
    assert_array_equal(np.asarray(nibabel.load("out.nii").dataobj), colours)


def test_to_tiff_and_back_keeps_each_axis_with_its_size():
    data = noise((4, 5, 6, 2), "int16")
    image = nibabel.Nifti1Image(data, np.diag([0.5, 1, 2, 1]))
    image.header.set_xyzt_units("mm")
    image.to_filename("in.nii")
    assert convert("in.nii", "middle.tif") == ["middle.tif does not keep the affine"]
    assert_array_equal(tifffile.imread("middle.tif"), data.T)
    convert("middle.tif", "out.nii")
    after = nibabel.load("out.nii")
    assert_array_equal(after.dataobj, data)
    assert_allclose(after.affine, image.affine)
    assert after.header.get_xyzt_units()[0] == "mm"


def test_a_movie_does_not_become_a_volume():
    tifffile.imwrite("in.tif", noise((2, 5, 7)), imagej=True, metadata={"axes": "TYX"})
    convert("in.tif", "out.nii")
    assert nibabel.load("out.nii").shape == (7, 5, 1, 2)


@pytest.mark.parametrize("kind", [nibabel.Nifti1Pair, nibabel.Nifti2Pair, nibabel.Spm2AnalyzeImage])
@pytest.mark.parametrize("target", ["out.hdr", "out.img", "out.nii"])
def test_a_pair_is_read_by_either_name_and_written_whole(kind, target):
    image = kind(noise((4, 5, 6), "int16") // 2, AFFINE)
    image.header.set_slope_inter(0.25, 0)
    image.to_filename("in.hdr")
    convert("in.img", target, add=0.25)
    before, after = nibabel.load("in.hdr"), nibabel.load(target)
    assert_array_equal(after.get_fdata(), before.get_fdata() + 0.25)
    assert_allclose(after.affine, AFFINE)
    assert after.get_data_dtype() == np.int16


def test_a_pair_is_one_input_and_neither_half_is_replaced_unasked():
    os.mkdir("in")
    nibabel.Nifti1Pair(noise((4, 5, 6)), AFFINE).to_filename("in/a.hdr")
    done = succeed("denoise in out --weight 0 --json")
    assert (len(done.records), done.err, sorted(os.listdir("out"))) == (1, "", ["a.hdr", "a.img"])
    os.remove("out/a.hdr")
    assert "exists" in fail("denoise in out")
    assert "only some of its files" in fail("denoise in out --skip-existing")


@pytest.mark.parametrize("suffix", [".mgz", ".mgh"])
def test_mgh_keeps_its_header_and_converts_with_its_affine(suffix):
    image = nibabel.MGHImage(noise((4, 5, 6), "int16"), AFFINE)
    image.header["tr"] = 2300
    Path("in.mgh").write_bytes(image.to_bytes() + b"a tag")
    assert convert("in.mgh", "out" + suffix) == []
    with nibabel.openers.ImageOpener("out" + suffix) as stream:
        assert stream.read() == Path("in.mgh").read_bytes()
    lost = "out.nii does not keep the scan's parameters, FreeSurfer's tags"
    assert convert("out" + suffix, "out.nii") == [lost]
    assert_allclose(nibabel.load("out.nii").affine, AFFINE, atol=1e-6)
