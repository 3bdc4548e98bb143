"""`gputv denoise` on the chunked path: what it reads and writes."""

import os
import tracemalloc
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr

import gputv
from gputv import _io
from gputv._cli.out_of_core import sources, targets
from gputv._dask import chunking, coupled
from gputv._dask.store import Store
from gputv._io.zarr.reading import _Chunks
from tests.cli.running import fail, succeed
from tests.dask.volumes import blobs

DATA = blobs((8, 40, 36), np.float32)
EXACTLY = "--weight 0.1 --tol 0 --max-iter 6 --method primal-dual"


def expected(data=DATA, weight=0.1, **options):
    return gputv.denoise(data, weight, tol=0, max_iter=6, method="primal-dual", **options)


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(name):
    readers = {".npy": np.load, ".tif": tifffile.imread, ".zarr": zarr.open_array}
    return readers[Path(name).suffix](name)[:]


def test_zarr_to_zarr_with_no_flags_chooses_a_weight_and_leaves_nothing_else():
    zarr.create_array("in.zarr", data=DATA, chunks=(4, 20, 36))
    (record,) = succeed("denoise in.zarr out.zarr --json").records
    whole = gputv.solve(DATA)
    assert (record["converged"], record["resumed"]) == (True, False)
    assert record["weight"] == pytest.approx(whole.weight)
    np.testing.assert_array_equal(load("out.zarr"), whole.x)
    assert sorted(os.listdir()) == ["in.zarr", "out.zarr"]


@pytest.mark.parametrize(
    ("source", "target"),
    [("c.npy", "o.zarr"), ("f.npy", "o.npy"), ("in.tif", "o.tif"), ("in.zarr", "o.tif")],
)
def test_every_format_in_and_out(source, target):
    np.save("c.npy", DATA)
    np.save("f.npy", np.asfortranarray(DATA.astype(">f4")))
    tifffile.imwrite("in.tif", DATA, byteorder=">")
    zarr.create_array("in.zarr", data=DATA)
    succeed(f"denoise {source} {target} --chunks 8,32,32 {EXACTLY}")
    np.testing.assert_allclose(load(target), expected(), atol=2e-6, strict=True)
    assert len(os.listdir()) == 5


def test_a_tiff_is_written_without_a_copy_of_the_volume_in_memory():
    np.save("in.npy", np.zeros((32, 256, 256), np.float32))
    like = _io.open_file(Path("in.npy"))
    x = da.ones((32, 256, 256), dtype=np.float32, chunks=(2, 256, 256))
    tracemalloc.start()
    try:
        with dask.config.set(num_workers=1), _io.reserve(Path("out.tif"), like, False) as output:
            targets.write(output, like, x, Store())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < x.nbytes / 2
    np.testing.assert_array_equal(load("out.tif"), x)


def test_a_hyperstack_keeps_its_type_and_voxel_size_and_its_frames_apart():
    data = (1000 + 500 * blobs((2, 5, 40, 12))).astype(np.uint16)
    metadata = {"axes": "TZYX", "spacing": 2.0, "unit": "um"}
    tifffile.imwrite("in.tif", data, imagej=True, resolution=(1, 1), metadata=metadata)
    succeed(f"denoise in.tif out.tif --chunks 32 {EXACTLY} --weight 40")
    with tifffile.TiffFile("out.tif") as tiff:
        assert (tiff.series[0].axes, tiff.imagej_metadata["spacing"]) == ("TZYX", 2.0)
        assert tiff.asarray().dtype == np.uint16
        exact = expected(data, 40, axes=(1, 2, 3), spacing=(2, 1, 1))
        np.testing.assert_allclose(tiff.asarray(), exact, atol=0.501)
    assert "does not keep the voxel size" in succeed(f"denoise in.tif out.zarr {EXACTLY}").err


@pytest.mark.parametrize(
    "settings",
    [
        {"zarr_format": 2, "attributes": {"_ARRAY_DIMENSIONS": ["time", "y", "x"]}},
        {"dimension_names": ("t", "y", "x"), "shards": (1, 32, 16), "attributes": {"unit": "nm"}},
    ],
)
def test_a_zarr_array_keeps_its_layout_and_names_its_batch_axes(settings):
    source = zarr.create_array("in.zarr", data=DATA[:2], chunks=(1, 16, 16), **settings)
    succeed(f"denoise in.zarr out.zarr --chunks 32 {EXACTLY}")
    target = zarr.open_array("out.zarr")
    assert target.metadata.to_dict() == source.metadata.to_dict()
    np.testing.assert_allclose(target[:], expected(DATA[:2], axes=(1, 2)), atol=2e-6)


def test_planes_that_span_many_blocks_are_not_decoded_for_each(monkeypatch):
    data, regions, read = blobs((3, 96, 70)), [], _Chunks.read
    zarr.create_array("in.zarr", data=data, chunks=(1, 96, 70))
    monkeypatch.setattr(chunking, "_FEW_BLOCKS", 9)
    monkeypatch.setattr(sources, "BLOCK_ELEMENTS", 2 * 96 * 70)
    monkeypatch.setattr(_Chunks, "read", lambda self, at: regions.append(at) or read(self, at))
    succeed(f"denoise in.zarr out.npy --chunks 32 --axes 0,1,2 {EXACTLY}")
    np.testing.assert_allclose(load("out.npy"), expected(data), atol=1e-12)
    assert len(regions) == 4  # two runs of planes, each hashed and unpacked


def test_uncut_frames_take_any_model_and_clipping_is_reported():
    counts = np.abs(300 * DATA)
    np.save("in.npy", counts)
    flags = f"--axes 1,2 --chunks auto --noise poisson --dtype uint8 {EXACTLY}"
    assert "clipped to the range of uint8" in succeed(f"denoise in.npy out.zarr {flags}").err
    exact = expected(counts, axes=(1, 2), noise="poisson")
    np.testing.assert_array_equal(load("out.zarr"), np.rint(exact).clip(0, 255))


def test_overwrite_replaces_an_array_even_the_input_but_no_other_folder():
    zarr.create_array("in.zarr", data=DATA)
    assert "--overwrite" in fail("denoise in.zarr in.zarr")
    succeed(f"denoise in.zarr in.zarr --overwrite --chunks 32 {EXACTLY}")
    np.testing.assert_allclose(load("in.zarr"), expected(), atol=2e-6)
    assert os.listdir() == ["in.zarr"]
    zarr.create_group("group.zarr").create_array("kept", data=DATA)
    assert "not a Zarr array" in fail("denoise in.zarr group.zarr --overwrite")
    assert "such as group.zarr/kept" in fail("denoise group.zarr out.zarr")
    succeed(f"denoise group.zarr/kept out.npy {EXACTLY}")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("in.npy out.zarr --chunks 8,8", "one for each axis of 8x40x36"),
        ("in.npy out.png --chunks 32", "PNG holds one grey or colour picture"),
        ("in.npy out.zarr --chunks 32 --noise laplace", "--noise laplace cannot be used"),
        ("in.npy out.zarr --column 1", "--column applies to tables"),
        ("in.npy out.zarr --plot", "--plot is not available"),
        ("nan.npy out.zarr --chunks 32", "1 NaN"),
        ("empty.zarr out.zarr", "not a Zarr array"),
        ("torn.zarr out.zarr", "chunk near (0, 0, 0) is damaged"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(command, message):
    np.save("in.npy", DATA)
    np.save("nan.npy", np.where(DATA.max() == DATA, np.nan, DATA))
    os.mkdir("empty.zarr")
    zarr.create_array("torn.zarr", data=DATA)
    Path("torn.zarr/c/0/0/0").write_bytes(b"torn")
    assert message in fail(f"denoise {command}")
    assert len(os.listdir()) == 4


@pytest.mark.parametrize("chunks", ["0", "-4", "big", "4,,4"])
def test_chunks_must_be_lengths(chunks):
    assert "whole numbers above 0" in fail(f"denoise in.npy out.zarr --chunks={chunks}", status=2)


@pytest.mark.parametrize("chunks", ["99999999999999999999", "1,1,1", "4", "32"])
def test_huge_and_small_blocks_of_a_small_volume_are_one(chunks, monkeypatch):
    data = blobs((70, 66, 68), np.float32)
    np.save("in.npy", data)
    monkeypatch.setattr(coupled, "solve", lambda *_: pytest.fail("the volume was cut"))
    succeed(f"denoise in.npy out.npy --chunks {chunks} {EXACTLY}")
    np.testing.assert_array_equal(load("out.npy"), expected(data))


def test_auto_leaves_an_item_whole_if_its_model_needs_that(monkeypatch):
    monkeypatch.setattr(chunking, "BLOCK_ELEMENTS", 2**10)
    np.save("in.npy", np.where(DATA.max() == DATA, np.nan, DATA))
    succeed(f"denoise in.npy out.zarr --nan keep {EXACTLY}")
    assert np.isnan(load("out.zarr")).sum() == 1


@pytest.mark.parametrize(
    ("command", "shape", "message"),
    [
        ("denoise", (10**6,) * 3, "3,725,290,298 GiB, in"),
        ("denoise", (10**7,) * 3, "GiB, which no machine can address"),
        ("denoise --chunks 9999999", (10**6,) * 3, "the solver's state needs"),
        ("inpaint", (10**6,) * 3, "GiB of memory"),
    ],
)
def test_an_array_that_declares_too_much_is_refused_with_its_size(command, shape, message):
    zarr.create_array("in.zarr", shape=shape, chunks=(64,) * 3, dtype="float32")
    assert message in fail(f"{command} in.zarr out.zarr")
    assert os.listdir() == ["in.zarr"]


def test_an_output_folder_takes_zarr_by_format_or_from_an_array_in_a_group():
    np.save("in.npy", DATA)
    zarr.create_group("group.zarr").create_array("0", data=DATA)
    succeed(f"denoise in.npy out/ --format zarr {EXACTLY}")
    succeed(f"denoise group.zarr/0 out/ {EXACTLY}")
    np.testing.assert_array_equal(load("out/0.zarr"), load("out/in.zarr"))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("denoise in.zarr out.gif", ".zarr"),
        ("denoise in.npy out.zarr --dtype float32", "complex data cannot be stored as float32"),
    ],
)
def test_what_zarr_cannot_do_is_named(command, message):
    np.save("in.npy", 1j * DATA)
    zarr.create_array("in.zarr", data=DATA)
    assert message in fail(command).removeprefix("gputv: error: in.zarr")


def test_the_other_commands_and_side_files_take_zarr_whole():
    hole = np.zeros(DATA.shape[1:], bool)
    hole[5:8, 5:8] = True
    zarr.create_array("in.zarr", data=DATA[0], chunks=(16, 16), attributes={"units": "mV"})
    zarr.create_array("hole.zarr", data=hole)
    succeed("inpaint in.zarr out.zarr --mask hole.zarr")
    np.testing.assert_array_equal(load("out.zarr"), gputv.inpaint(DATA[0], hole))
    assert zarr.open_array("out.zarr").metadata == zarr.open_array("in.zarr").metadata


@pytest.mark.parametrize("target", ["out.npy", "out.zarr"])
def test_a_lost_colour_profile_is_named(target):
    tifffile.imwrite("in.tif", DATA[0], iccprofile=b"profile")
    done = succeed(f"denoise in.tif {target} --chunks auto {EXACTLY}")
    assert f"{target} does not keep the colour profile\n" in done.err
