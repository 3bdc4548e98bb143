"""Flags that name further files, that do not apply, or that are misused."""

from pathlib import Path

import numpy as np
import pytest

from tests.cli.running import fail, succeed
from tests.cli.samples import make


@pytest.mark.parametrize(
    ("command", "kept"),
    [
        ("graph edges.csv values.csv edges.csv --weight 1", "edges.csv"),
        ("inpaint noisy.png mask.png --mask ./mask.png", "mask.png"),
        ("inpaint scans scans --mask scans/a.png", "scans/a.png"),
        ("denoise noisy.png out.png --plot=mask.png --fidelity mask.png", "mask.png"),
        ("spline noisy.png hole.csv --weight 1 --hole hole.csv", "hole.csv"),
    ],
)
def test_a_side_file_is_never_written_over(command, kept):
    make("edges.csv", "values.csv", "noisy.png", "mask.png", "hole.csv", "scans")
    before = Path(kept).read_bytes()
    assert f"{kept} is an input" in fail(f"{command} --overwrite")
    assert Path(kept).read_bytes() == before


def test_a_lone_input_that_is_its_own_mask_may_be_replaced():
    make("mask.png")
    succeed("inpaint mask.png mask.png --mask mask.png --overwrite")


@pytest.mark.parametrize("flag", ["--series 0", "--delimiter ,", "--decimal .", "--skip-rows 0"])
def test_a_flag_for_another_format_gets_a_warning_in_a_mixed_batch(flag):
    names = ["noisy.png", "big.zarr", "volume.tif", "signal.csv"]
    make(*names)
    done = succeed(f"denoise {' '.join(names)} out/ --weight 1 {flag} --json")
    served, warning = names[2 if "series" in flag else 3], f"{flag.split()[0]} does not apply"
    warned = [warning in "".join(record["warnings"]) for record in done.records]
    assert warned == [name != served for name in names]


def test_a_decimal_mark_may_be_meant_for_a_graphs_edges():
    np.save("values.npy", [0.0, 8.0])
    Path("edges.csv").write_text("0;1;0,5\n")
    assert succeed("graph edges.csv values.npy out.npy --weight 1 --decimal ,").err == ""


@pytest.mark.parametrize(("name", "count"), [("photo.png", 2), ("volume.npy", 3), ("big.zarr", 3)])
def test_one_spacing_serves_every_axis(name, count):
    make(name)
    (record,) = succeed(f"denoise {name} out/ --weight 1 --spacing 2 --json").records
    assert record["spacing"] == [2] * count


@pytest.mark.parametrize(
    "files", ["denoise noisy.png o.png", "denoise bare.npy o.npy --chunks 16",
              "graph edges.csv values.csv o.csv"],
)  # fmt: skip
def test_the_step_and_the_checks_can_be_set(files):
    make("noisy.png", "edges.csv", "values.csv")
    np.save("bare.npy", np.random.default_rng(0).random((32, 32)))
    command = f"{files} --weight 0.1 --overwrite --method fixed-point"
    (record,) = succeed(f"{command} --step 0.125 --check-every 501 --json").records
    assert record["iterations"] == 501
    assert "--step must be at most" in fail(f"{command} --step 2")
    assert "--check-every must be" in fail(f"{command} --check-every 0")
    assert "--step needs --method fixed-point or " in fail(f"{command} --step 1 --method auto")


@pytest.mark.parametrize(
    ("command", "method"),
    [("spline", "fixed-point"), ("decompose --texture-weight 0.1", "alternating")],
)
def test_the_papers_methods_of_the_other_commands(command, method):
    np.save("bare.npy", np.random.default_rng(0).random((12, 12)) + np.tri(12))
    succeed(f"{command} bare.npy default.npy --weight 0.1")
    succeed(f"{command} bare.npy paper.npy --weight 0.1 --method {method}")
    assert 0 < np.abs(np.load("default.npy") - np.load("paper.npy")).max() < 0.01


def test_the_librarys_refusals_name_the_flags():
    make("noisy.png", "hole.csv")
    refusal = fail("denoise noisy.png out.png --weight 1 --relaxation 1.5")
    assert "--relaxation needs --method edge-colour;" in refusal
    refusal = fail("spline noisy.png out.png --weight 1 --hole hole.csv --hole hole.csv")
    assert "--hole number 1 and --hole number 2 touch" in refusal
