"""Many files in one run, existing outputs, and mistakes in the command."""

import os
import shutil
from pathlib import Path

import pytest

import gputv
from tests.cli.running import fail, run, succeed
from tests.cli.samples import make


def files(folder="."):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*.*"))


def test_one_bad_file_does_not_stop_the_rest():
    make("scans")
    Path("scans/b.png").write_bytes(Path("scans/b.png").read_bytes()[:200])
    done = run("denoise scans out --weight 9 --json")
    assert (done.status, files("out")) == (1, ["a.png", "c.png"])
    assert [record["status"] for record in done.records] == ["ok", "failed", "ok"]
    assert done.err.splitlines() == [
        f"gputv: error: {Path('scans/b.png')}: {done.records[1]['error']}",
        "gputv: 1 of 3 files failed",
    ]


def test_not_even_a_fault_of_ours_stops_the_rest(monkeypatch):
    make("scans")
    faults, solve = [KeyError("fault")], gputv.solve

    def once_faulty(*args, **options):
        if faults:
            raise faults.pop()
        return solve(*args, **options)

    monkeypatch.setattr(gputv, "solve", once_faulty)
    done = run("denoise scans out --weight 9")
    assert (done.status, files("out")) == (1, ["b.png", "c.png"])
    assert "Traceback" in done.err


def test_files_and_folders_and_flags_in_any_order():
    make("scans", "noisy.png", "signal.csv")
    succeed("denoise noisy.png --weight 9 scans signal.csv --quiet out/deep")
    assert files("out/deep") == ["a.png", "b.png", "c.png", "noisy.png", "signal.csv"]


def test_subfolders_hidden_files_and_other_kinds():
    make("scans")
    shutil.copytree("scans", "inner")
    shutil.move("inner", "scans")
    for name in ("._a.png", "notes.txt"):
        Path("scans", name).write_text("no picture")
    assert "leaving out 2 " in succeed("denoise scans flat --weight 9 --format TIF").err
    assert files("flat") == ["a.tif", "b.tif", "c.tif"]
    for _ in range(2):  # the second run must not descend into its own output
        succeed("denoise scans scans/out --weight 9 --recursive --skip-existing")
        assert files("scans/out") == [f"{d}{name}.png" for d in ("", "inner/") for name in "abc"]


def test_an_existing_file_is_replaced_only_when_asked():
    make("noisy.png")
    before = Path("noisy.png").read_bytes()
    assert "--overwrite" in fail("denoise noisy.png noisy.png --weight 9")
    assert Path("noisy.png").read_bytes() == before
    succeed("denoise noisy.png copy.png --weight 9")
    succeed("denoise noisy.png noisy.png --weight 9 --overwrite")
    assert Path("noisy.png").read_bytes() == Path("copy.png").read_bytes() != before


def test_skip_existing_resumes():
    make("scans")
    os.mkdir("out")
    Path("out/b.png").write_text("done earlier")
    records = succeed("denoise scans out --weight 9 --skip-existing --json").records
    assert [record["status"] for record in records] == ["ok", "skipped", "ok"]
    assert Path("out/b.png").read_text() == "done earlier"


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("denoise absent.png out.png", 1, "absent.png: No such file"),
        ("denoise noisy.png absent/out.png", 1, "folder absent does not exist"),
        ("denoise noisy.png out.gif", 1, "PNG: .png; JPEG"),
        ("denoise scans/a.png scans/b.png noisy.png --overwrite", 1, "OUT must be a folder"),
        ("denoise scans out.png", 1, "OUT must be a folder"),
        ("denoise scans scans/a.png out", 1, "would be written twice"),
        ("denoise noisy.png out.png --plot noisy.png --overwrite", 1, "is an input"),
        ("denoise --plot noisy.png scans/a.png out/ --overwrite", 2, "put --plot last"),
        ("denoise scans out --plot one.png", 1, "one file for 3 inputs"),
        ("denoise noisy.png out.png --column a", 1, "applies to tables"),
        ("denoise noisy.png out.png --axes Z", 1, "--axes Z is not an axis of 24x32 (YX)"),
        ("denoise noisy.png out.png --fidelity absent.npy", 1, "--fidelity absent.npy: No such"),
        ("denoise noisy.png out.png --weight 9 --method direct", 1, "primal-dual"),
        ("denoise noisy.png out.png --weight 9 --device abacus", 1, "abacus"),
        ("denoise scans out --weight -1", 2, "--weight: must be a number from 0 up, not '-1'"),
        ("denoise scans out --weight nan", 2, "not 'nan'"),
        ("denoise scans out --weight 1 --sigma 1", 2, "not allowed with"),
        ("denoise scans out --tv round", 2, "isotropic"),
        ("denoise scans out --bounds 1", 2, "LOW,HIGH"),
        ("denoise scans out --encoding morse", 2, "cp1252"),
        ("denoise scans out --wieght 1", 2, "--wieght"),
        ("denoise noisy.png", 2, "required"),
        ("denoize noisy.png out.png", 2, "invalid choice"),
    ],
)
def test_a_mistake_is_one_line_and_changes_nothing(command, status, message):
    make("scans", "noisy.png")
    before = {name: Path(name).read_bytes() for name in files()}
    assert message in fail(command, status)
    assert {name: Path(name).read_bytes() for name in files()} == before


def test_a_missing_device_is_reported_once():
    make("scans")
    assert "cuda" in fail("denoise scans out --weight 9 --device cuda:99").lower()


def test_a_files_name_cannot_break_the_line_or_colour_the_terminal():
    assert r"a\n\x1b[31m.png" in fail("denoise 'a\n\x1b[31m.png' out.png")


def test_version_and_help():
    assert succeed("--version").out == f"gputv {gputv.__version__}\n"
    assert run("").status == 2
    assert "examples:" in run("").err
