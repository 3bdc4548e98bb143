"""The subcommands other than denoise."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import gputv
from gputv._cli.flags import SOLVE_FLAGS
from tests.cli.running import fail, run, succeed
from tests.cli.samples import make, mask, pixels, square


def levels(name):
    return np.loadtxt(name, delimiter=",", skiprows=1, converters={0: lambda _: 0})[:, 1:]


@pytest.mark.parametrize(
    ("command", "function", "others"),
    [
        ("inpaint", "inpaint", {"data", "missing", "nan", "progress"}),
        ("decompose", "decompose", {"data", "progress"}),
        ("graph", "solve_graph", {"values", "graph", "init", "out", "progress", "callback"}),
        ("spline", "fit_spline", {"image", "mesh", "points", "channel_axis"}),
    ],
)
def test_the_flags_are_the_functions_options(command, function, others):
    options = set(inspect.signature(getattr(gputv, function)).parameters)
    found = re.findall(r"^  --([a-z-]+)", succeed(f"{command} --help").out, re.MULTILINE)
    offered = {flag.replace("-", "_") for flag in found}
    assert options - offered == others
    assert offered & set(SOLVE_FLAGS) <= options


@pytest.mark.parametrize("mode", ["1", "L", "RGB", "RGBA"])
def test_inpaint_restores_a_flat_region_and_keeps_the_rest(mode):
    clean = np.dstack([square(), 250 - square(), square()]).astype(np.uint8)
    Image.fromarray(np.where(mask()[..., None], 0, clean)).save("in.png")
    Image.fromarray(mask()).convert(mode).save("mask.png")
    (record,) = succeed("inpaint in.png out.png --mask mask.png --json").records
    assert_array_equal(pixels("out.png"), clean)
    assert record["filled"] == 3 * 12


def test_inpaint_fills_empty_cells_and_rewrites_no_other():
    Path("in.csv").write_text("t,a\n0,2.50\n1,\n2,2.50\n3,7e0\n")
    succeed("inpaint in.csv out.csv")
    lines = Path("out.csv").read_text().splitlines()
    assert float(lines.pop(2)[2:]) == pytest.approx(2.5, abs=0.01)
    assert lines == ["t,a", "0,2.50", "2,2.50", "3,7e0"]


def test_inpaint_with_a_mask_of_another_size_or_none():
    make("volume.npy", "mask.png")
    assert "--mask is 24x32" in fail("inpaint volume.npy out.npy --mask mask.png")
    assert "nothing is missing" in succeed("inpaint volume.npy out.npy").err
    assert_array_equal(np.load("out.npy"), np.load("volume.npy"))


def test_decompose_writes_three_parts_that_add_up():
    make("noisy.png")
    succeed("decompose noisy.png out.png --weight 5 --texture-weight 40")
    texture, residual = (tifffile.imread(f"out.{name}.tif") for name in ("texture", "residual"))
    assert_allclose(pixels("out.png") + texture + residual, pixels("noisy.png"), atol=0.501)
    assert_array_equal(texture, gputv.decompose(pixels("noisy.png"), 5, 40).texture)


def test_decompose_does_not_replace_a_part_unasked():
    make("noisy.png")
    Path("out.texture.tif").write_text("mine")
    command = "decompose noisy.png out.png --weight 5 --texture-weight 40"
    assert "out.texture.tif exists" in fail(command)
    assert not Path("out.png").exists()


def test_graph_with_labels_and_weights():
    make("edges.csv", "values.csv")
    (record,) = succeed("graph edges.csv values.csv out.csv --weight 1 --tol 1e-6 --json").records
    assert_allclose(levels("out.csv")[:, 0], [6.25, 6.25, 13.6], atol=1e-5)
    assert (record["vertices"], record["edges"], record["columns"]) == (3, 2, ["level"])


@pytest.mark.parametrize(("words", "step"), [("", [1, 1]), ("--couple", [0.6, 0.8])])
def test_graph_columns_are_independent_unless_coupled(words, step):
    Path("edges.txt").write_text("0 1\n")
    Path("values.csv").write_text("id,a,b\n0,0,0\n1,6,8\n")
    succeed(f"graph edges.txt values.csv out.csv --weight 1 --tol 1e-6 {words}")
    assert_allclose(levels("out.csv"), [step, np.subtract([6, 8], step)], atol=1e-5)


def test_graph_fills_an_unknown_vertex():
    make("edges.csv")
    Path("values.csv").write_text("station,level\nC,10\nB,\nA,4\n")
    succeed("graph edges.csv values.csv out.csv --weight 1")
    assert_allclose(levels("out.csv")[:, 0], [9.8, 4.2, 4.2], atol=0.02)


def test_graph_on_arrays_with_a_fidelity_per_vertex():
    np.save("edges.npy", [[0, 1]])
    np.save("values.npy", [0.0, 8.0])
    Path("trust.csv").write_text("trust\n1\n4\n")
    succeed("graph edges.npy values.npy out.npy --weight 1 --fidelity trust.csv --tol 1e-6")
    assert_allclose(np.load("out.npy"), [1, 7.75], atol=1e-5)


@pytest.mark.parametrize(
    ("values", "trust", "words"),
    [
        ("station,level\nA,0\nB,8\n", "name,trust\nB,4\nA,1\n", ""),
        ("station,level\nA,0\nB,8\n", "note,trust\ngood,1\nbest,4\n", ""),
        ("id,level\n5,0\n3,8\n", "id,trust\n3,4\n5,1\n", ""),
        ("gauge,level\n5,0\n3,8\n", "gauge,trust\n3,4\n5,1\n", "--id-column gauge"),
    ],
)
def test_graph_matches_the_fidelity_by_label_and_leaves_the_labels_alone(values, trust, words):
    labels = [line.split(",")[0] for line in values.splitlines()]
    Path("edges.csv").write_text("source,target\n{1},{2}\n".format(*labels))
    Path("values.csv").write_text(values)
    Path("trust.csv").write_text(trust)
    succeed(f"graph edges.csv values.csv out.csv --weight 1 --fidelity trust.csv {words}")
    assert_allclose(levels("out.csv")[:, 0], [1, 7.75], atol=0.01)
    assert [line.split(",")[0] for line in Path("out.csv").read_text().splitlines()] == labels


def test_graph_refuses_a_fidelity_for_other_vertices():
    make("edges.csv", "values.csv")
    Path("trust.csv").write_text("station,trust\nA,1\nB,1\nD,1\n")
    message = fail("graph edges.csv values.csv out.csv --weight 1 --fidelity trust.csv")
    assert "trust.csv: its column station must have each label" in message


def test_graph_errors_name_the_right_file():
    make("values.csv")
    Path("edges.csv").write_text("A,B\nB,D\n")
    assert "edges.csv: line 2" in fail("graph edges.csv values.csv out.csv --weight 1")
    both = "--id-column level --column level"
    assert "both name 'level'" in fail(f"graph edges.csv values.csv out.csv --weight 1 {both}")
    assert "--weight --sigma" in fail("graph edges.csv values.csv out.csv", 2)


def test_spline_reproduces_each_plane_of_a_stack():
    rows, columns = np.mgrid[:12, :16]
    planes = np.stack([rows + 2.0 * columns, 0.1 * rows * columns])
    np.save("in.npy", planes)
    succeed("spline in.npy out.npy --weight 1e-6 --degree 2 --size 8")
    assert_allclose(np.load("out.npy"), planes, atol=1e-3)


def test_spline_changes_only_the_polygon():
    make("photo.png", "hole.csv")
    Path("outline.csv").write_text("x;y\n-0,5;-0,5\n20,5;-0,5\n20,5;15,5\n-0,5;15,5\n")
    succeed("spline photo.png out.png --weight 50 --outline outline.csv --hole hole.csv --size 8")
    changed = (pixels("out.png") != pixels("photo.png")).any(axis=2)
    assert changed[11:16, :21].mean() > 0.95
    assert [changed[16:].sum(), changed[:, 21:].sum(), changed[5:10, 5:10].sum()] == [0, 0, 0]
    assert_array_equal(pixels("out.png")[..., 3], pixels("photo.png")[..., 3])


def test_spline_needs_an_image_and_a_polygon():
    make("signal.csv", "noisy.png")
    assert "needs an image" in fail("spline signal.csv out.csv --weight 1")
    assert "--outline signal.csv" in fail(
        "spline noisy.png out.png --weight 1 --outline signal.csv"
    )


@pytest.mark.parametrize(("passed", "status"), [(True, 0), (False, 1)])
def test_doctors_status_tells_whether_the_checks_passed(passed, status, monkeypatch):
    monkeypatch.setattr("gputv._cli.diagnosis.report", lambda: ("the report", passed))
    done = run("doctor")
    assert (done.status, done.out) == (status, "the report\n")
