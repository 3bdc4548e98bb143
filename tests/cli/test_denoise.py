import inspect
import re
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import gputv
from gputv._cli import flags
from tests.cli.running import fail, run, succeed
from tests.cli.samples import colour, make, noisy, pixels, square


def test_with_no_flags_it_chooses_a_weight_and_says_which():
    make("noisy.png")
    done = succeed("denoise noisy.png out.png")
    assert f"weight {gputv.solve(pixels('noisy.png')).weight:.4g} (automatic)" in done.out
    assert done.err == ""
    assert np.std(pixels("out.png") - square()) < np.std(pixels("noisy.png") - square()) / 3


def test_a_step_shrinks_by_the_closed_form_and_is_rounded_to_nearest():
    # Each half of a row moves by weight / 4 = 2.7.
    Image.fromarray(np.tile(np.repeat(np.uint8([50, 200]), 4), (6, 1))).save("in.png")
    succeed("denoise in.png out.png --weight 10.8 --tol 0.01")
    assert_array_equal(
        pixels("out.png"), np.tile(np.repeat(np.uint8([53, 197]), 4), (6, 1)), strict=True
    )


def test_sixteen_bit_colour_is_coupled_and_alpha_is_kept():
    image = colour(4).astype(np.uint16) * 251
    imagecodecs.imwrite("in.png", image)
    succeed("denoise in.png out.png --weight 3000")
    expected = np.dstack(
        [np.rint(gputv.denoise(image[..., :3], 3000, channel_axis=2)), image[..., 3]]
    )
    assert_array_equal(imagecodecs.imread("out.png"), expected.astype(np.uint16), strict=True)


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("", {"axes": (1, 3, 4), "spacing": (3, 1, 1)}),
        ("--axes YX", {"axes": (3, 4)}),
        ("--axes -2 -1 --channel-axis C", {"axes": (3, 4), "channel_axis": 2}),
        ("--axes tzyx", {"axes": (0, 1, 3, 4), "spacing": (1, 3, 1, 1)}),
        ("--spacing 2 1 1", {"axes": (1, 3, 4), "spacing": (2, 1, 1)}),
    ],
)
def test_time_and_channels_are_a_batch_and_the_voxel_sets_the_spacing(words, options):
    make("stack.tif")
    succeed(f"denoise {words} stack.tif out.tif --weight 15 --dtype float32")
    expected = gputv.denoise(tifffile.imread("stack.tif"), 15, **options)
    assert_array_equal(tifffile.imread("out.tif"), expected, strict=True)


def test_nifti():
    make("brain.nii.gz")
    (record,) = succeed("denoise brain.nii.gz out.nii.gz --weight 15 --json").records
    before, after = nibabel.load("brain.nii.gz"), nibabel.load("out.nii.gz")
    expected = gputv.denoise(np.asarray(before.dataobj), 15, spacing=(1, 1, 2.5))
    assert_array_equal(after.dataobj, np.rint(expected).astype(np.int16), strict=True)
    assert (after.header, record["spacing"]) == (before.header, [1, 1, 2.5])


def test_the_thickness_of_a_single_slice_sets_no_scale():
    volume = noisy(square((8, 8, 1)), "float32")
    nibabel.Nifti1Image(volume, np.diag([5, 5, 1, 1])).to_filename("in.nii")
    assert "spacing" not in succeed("denoise in.nii out.nii --weight 15 --json").records[0]


def test_every_option_of_solve_is_a_flag():
    options = set(inspect.signature(gputv.solve).parameters)
    assert options - set(flags.SOLVE_FLAGS) == {"data", "init", "out", "progress", "callback"}


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("--weight 9 --tv upwind --boundary periodic", {"tv": "upwind", "boundary": "periodic"}),
        ("--weight 9 --huber 4 --bounds 80 none", {"huber": 4, "bounds": (80, None)}),
        ("--weight 9 --bounds -5,170 --no-fused", {"bounds": (-5, 170), "fused": False}),
        (
            "--weight .6 --noise laplace --gap-tol 1e-2",
            {"weight": 0.6, "noise": "laplace", "gap_tol": 0.01},
        ),
        ("--sigma 12 --rule discrepancy", {"weight": None, "sigma": 12, "rule": "discrepancy"}),
        (
            "--weight 9 --method fixed-point --tol 0 --max-iter 7 --device cpu --threads 1",
            {"method": "fixed-point", "tol": 0, "max_iter": 7},
        ),
    ],
)
def test_flags_reach_solve(words, options):
    data = noisy(square(), "float64")
    np.save("in.npy", data)
    (record,) = succeed(f"denoise in.npy out.npy --json {words}").records
    result = gputv.solve(data, **{"weight": 9} | options)
    assert_array_equal(np.load("out.npy"), result.x, strict=True)
    for name in ("weight", "converged", "iterations", "error_bound", "gap", "method", "device"):
        assert record[name] == getattr(result, name)


def test_one_plane_of_fidelity_serves_every_colour():
    Image.fromarray(colour(3)).save("in.png")
    trust = np.linspace(0.5, 2, 24 * 32, dtype=np.float32).reshape(24, 32)
    np.save("trust.npy", trust)
    succeed("denoise in.png out.npy --weight 9 --fidelity trust.npy --dtype float32")
    expected = gputv.denoise(colour(3), 9, channel_axis=2, fidelity=trust[..., None])
    assert_allclose(np.load("out.npy"), expected, atol=0.2)
    np.save("trust.npy", trust.T)
    assert "--fidelity is 32x24" in fail("denoise in.png other.npy --fidelity trust.npy")


def test_a_table_keeps_its_dialect_and_other_columns():
    lines = ["Messung März", "Zeit;Wert;Ort", "0;0,0;=A1", "1;1,0;Köln"]
    Path("in.csv").write_bytes("\r\n".join(lines).encode("cp1252"))
    assert "column Wert;" in succeed("denoise in.csv out.csv --weight 0.25 --tol 1e-8").out
    written = Path("out.csv").read_bytes().decode("cp1252")
    numbers = re.fullmatch("\r\n".join([*lines[:2], "0;0,(.*);=A1", "1;0,(.*);Köln"]), written)
    assert [float("." + digits) for digits in numbers.groups()] == pytest.approx([0.25, 0.75])


def test_an_empty_cell_is_filled_and_columns_are_independent():
    Path("in.csv").write_text("t,a,b\n0,2,0\n1,,0\n2,2,0\n3,8,9\n")
    (record,) = succeed("denoise in.csv out.csv --weight 0.6 --json").records
    expected = [[0, 2.3, 0.2], [1, 2.3, 0.2], [2, 2.3, 0.2], [3, 7.4, 8.4]]
    assert_allclose(np.loadtxt("out.csv", delimiter=",", skiprows=1), expected, atol=0.02)
    assert (record["columns"], record["filled"]) == (["a", "b"], 1)


def test_each_column_gets_its_own_automatic_weight():
    signal = noisy(square((200,)), float)
    np.savetxt("in.csv", np.column_stack([signal, signal / 100]), delimiter=",")
    first, second = succeed("denoise in.csv out.csv --json").records[0]["weight"]
    assert second == pytest.approx(first / 100, rel=0.5)


def test_samples_marked_as_no_data_neither_change_nor_pull():
    heights = np.full((6, 6), 100, np.float32)
    heights[2, 2] = -9999
    tifffile.imwrite("in.tif", heights, extratags=[(42113, "s", 0, "-9999", True)])
    succeed("denoise in.tif out.tif --weight 50")
    assert_allclose(tifffile.imread("out.tif"), heights, atol=1e-3)


def test_the_librarys_advice_is_given_as_flags():
    np.save("nan.npy", [1, np.nan, 1])
    assert "--nan inpaint" in fail("denoise nan.npy out.npy --weight 1")
    succeed("denoise nan.npy out.npy --weight 1 --nan inpaint")
    assert_allclose(np.load("out.npy"), 1)
    np.save("colour.npy", colour(3))
    warning = succeed("denoise colour.npy out.png --weight 9").err
    assert "--channel-axis -1 for colour, or --axes 0,1,2 for" in warning
    refusal = fail("decompose nan.npy parts.npy --weight 1 --texture-weight 1")
    assert "with gputv inpaint" in refusal


def test_a_files_name_in_a_warning_is_not_taken_for_an_argument():
    make("stack.tif")
    assert (
        ": weight=9.npy does not keep" in succeed("denoise stack.tif weight=9.npy --weight 9").err
    )


def test_a_bare_array_with_a_channel_axis_is_written_as_colour():
    np.save("in.npy", colour(3))
    assert succeed("denoise in.npy out.tif --weight 0 --channel-axis -1").err == ""
    assert_array_equal(pixels("out.tif"), colour(3))


def test_an_unconverged_result_is_written_with_a_warning():
    make("noisy.png")
    done = run("denoise noisy.png out.png --weight 50 --max-iter 2 --json")
    assert (done.status, done.records[0]["converged"]) == (0, False)
    assert done.err == f"gputv: warning: noisy.png: {done.records[0]['warnings'][0]}\n"
    assert done.err.endswith("Raise --max-iter or --tol.\n")


def test_a_wrong_format_is_refused_before_the_solve(monkeypatch):
    make("volume.npy")
    monkeypatch.setattr(gputv, "solve", lambda *_, **__: pytest.fail("solved"))
    assert "PNG holds one" in fail("denoise volume.npy out.png")
    np.save("complex.npy", [1j, 2])
    assert "complex data cannot" in fail("denoise complex.npy out.npy --dtype float32")
