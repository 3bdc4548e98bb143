import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import gputv
from tests.cli.running import fail, succeed
from tests.io.trips import noise, read

VOLUME = noise((11, 9, 12))
NAMES = [f"z{k}" for k in range(1, 12)]
EXACTLY = "--weight 20 --tol 0 --max-iter 8 --method primal-dual"
SMOOTH = gputv.denoise(VOLUME, 20, tol=0, max_iter=8, method="primal-dual")


def folder(name="in", suffix=".tif", volume=VOLUME):
    os.mkdir(name)
    for stem, plane in zip(NAMES, volume, strict=True):
        if suffix == ".tif":
            tifffile.imwrite(f"{name}/{stem}.tif", plane, description=stem, metadata=None)
        else:
            Image.fromarray(plane).save(f"{name}/{stem}{suffix}")


def stacked(name, suffix=".tif"):
    return np.stack([np.asarray(Image.open(f"{name}/{stem}{suffix}")) for stem in NAMES])


@pytest.mark.parametrize("flags", ["", "--chunks 6,9,12"])
@pytest.mark.parametrize("suffix", [".tif", ".png"])
def test_a_folder_is_one_volume_in_natural_order(suffix, flags):
    folder(suffix=suffix)
    Path("in/scan.log").write_text("notes")
    succeed(f"denoise in out.tif --stack {EXACTLY} {flags}")
    assert_allclose(tifffile.imread("out.tif"), SMOOTH, atol=0.501)
    assert succeed(f"denoise in out --stack {EXACTLY} {flags}").err == ""
    assert_array_equal(stacked("out", suffix), tifffile.imread("out.tif"))
    assert (len(os.listdir("out")), sorted(os.listdir())) == (11, ["in", "out", "out.tif"])


def test_each_slice_keeps_its_own_metadata_or_takes_another_format():
    folder()
    succeed("denoise in out --stack --weight 0")
    assert read("out/z10.tif").header.description == "z10"
    done = succeed("denoise in pictures --stack --weight 0 --format png")
    assert done.err.count("do not keep the description") == 1
    assert_array_equal(stacked("pictures", ".png"), VOLUME)


@pytest.mark.parametrize("flags", ["", "--chunks auto"])
def test_a_folder_that_exists_keeps_its_other_files(flags):
    folder()
    Path("in/notes.txt").write_text("kept")
    job = f"denoise in in --stack {EXACTLY} {flags}"
    assert "z1.tif exists" in fail(job)
    assert "skipped" in succeed(f"{job} --skip-existing").out
    assert "is an input" in fail("denoise in in/z3.tif --stack --overwrite")
    succeed(f"{job} --overwrite")
    assert_allclose(stacked("in"), SMOOTH, atol=0.501)
    assert (len(os.listdir("in")), Path("in/notes.txt").read_text()) == (12, "kept")


def test_skipping_draws_a_missing_plot_and_notices_a_missing_slice():
    folder()
    job = "denoise in out --stack --weight 0 --skip-existing"
    succeed(job)
    succeed(f"{job} --plot")
    assert os.path.exists("out.plot.png")
    os.remove("out/z4.tif")
    assert "only some of its files" in fail(job)


def test_named_files_are_one_stack_and_each_folder_is_one():
    folder("a")
    folder("b", volume=VOLUME[::-1])
    succeed("denoise a/z10.tif a/z9.tif a/z8.tif part.npy --stack --weight 0")
    assert_array_equal(np.load("part.npy"), VOLUME[7:10])
    succeed("denoise a b out --stack --weight 0")
    assert_array_equal(stacked("out/b"), VOLUME[::-1])
    succeed("denoise a b out --stack --weight 0 --format npy")
    assert_array_equal(np.load("out/a.npy"), VOLUME)


@pytest.mark.parametrize("flags", ["", "--chunks auto"])
@pytest.mark.parametrize("name", ["z1.tif", "z7.tif"])
def test_a_slice_that_differs_or_is_damaged_is_named(name, flags):
    folder()
    for plane, said in ((VOLUME[0, 1:], "8x12 (YX) uint8"), (VOLUME[0] * 1.0, "9x12 (YX) float64")):
        tifffile.imwrite(f"in/{name}", plane)
        assert f"are 9x12 (YX) uint8, but {name} is {said}" in fail(f"denoise in o --stack {flags}")
    Path("in", name).write_bytes(Path("in/z2.tif").read_bytes()[:-20])
    assert f"{name}: truncated" in fail(f"denoise in out --stack {flags}")
    assert os.listdir() == ["in"]


def test_doubtful_names_get_a_warning():
    folder()
    os.rename("in/z5.tif", "in/z5.png")
    err = succeed("denoise in a.npy --stack --weight 0").err
    assert "left out: z5.png" in err
    assert "the numbers jump after z4.tif" in err
    os.rename("in/z5.png", "in/z5_c2.tif")
    assert "more than one number" in succeed("denoise in b.npy --stack --weight 0").err


def test_without_the_flag_numbered_slices_of_one_size_get_a_hint():
    folder()
    assert "--stack smooths across them" in succeed("denoise in out --weight 0").err
    assert "--stack reads slices as one volume" in fail("denoise in out.tif")
    tifffile.imwrite("in/z9.tif", VOLUME[0, 1:])
    assert succeed("denoise in other --weight 0").err == ""


def test_colours_are_coupled_and_volumes_are_times():
    folder("colour", ".png", noise((11, 9, 12, 3)))
    folder("volumes", ".tif", noise((11, 5, 9, 12)))
    colour, volumes = succeed("denoise colour volumes out --stack --weight 0 --json").records
    assert (colour["axes"], colour["channel_axis"], volumes["axes"]) == ([0, 1, 2], 3, [1, 2, 3])


def test_a_lone_plane_of_imagej_has_no_depth():
    os.mkdir("in")
    for name in ("1.tif", "2.tif"):
        calibrated = {"resolution": (10, 10), "metadata": {"unit": "um"}}
        tifffile.imwrite(f"in/{name}", VOLUME[0], imagej=True, **calibrated)
    assert "spacing" not in succeed("denoise in out.npy --stack --weight 0 --json").records[0]


def test_the_other_commands_and_a_mask_take_stacks():
    folder()
    folder("mask", ".png", (VOLUME > 250).astype(np.uint8))
    succeed("inpaint in out --stack --mask mask")
    assert_allclose(stacked("out"), gputv.inpaint(VOLUME, VOLUME > 250), atol=0.501)
    succeed("decompose in cartoon --stack --weight 5 --texture-weight 5 --max-iter 20")
    assert tifffile.imread("cartoon.texture.tif").shape == VOLUME.shape
