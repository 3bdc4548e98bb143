"""What holds for every format: damage, memory, and data that an output cannot hold."""

import gzip
import os
import pickle
import struct
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from gputv._base import memory as limits
from gputv._base.errors import FileError
from gputv._io import memory
from tests.io.trips import convert, noise, read

STACK = noise((5, 9, 11), "uint16")
WRITERS = {
    "8.png": lambda name: Image.fromarray(noise((20, 20))).save(name),
    "16.png": lambda name: imagecodecs.imwrite(name, noise((9, 11, 3), "uint16")),
    "in.jpg": lambda name: Image.fromarray(noise((20, 20))).save(name),
    "shaped.tif": lambda name: tifffile.imwrite(name, STACK),
    "bare.tif": lambda name: tifffile.imwrite(name, STACK, metadata=None),
    "zlib.tif": lambda name: tifffile.imwrite(name, STACK, compression="zlib"),
    "imagej.tif": lambda name: tifffile.imwrite(name, STACK, imagej=True),
    "in.ome.tif": lambda name: tifffile.imwrite(name, STACK),
    "in.nii": lambda name: nibabel.Nifti1Image(STACK, np.eye(4)).to_filename(name),
    "in.nii.gz": lambda name: nibabel.Nifti1Image(STACK, np.eye(4)).to_filename(name),
    "in.npy": lambda name: np.save(name, STACK),
}


@pytest.mark.filterwarnings("ignore:some TIFF tags")
@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_file_is_refused_unless_every_sample_is_there(name):
    WRITERS[name](name)
    content, whole = Path(name).read_bytes(), read(name).data
    messages = []
    for length in np.linspace(1, len(content) - 1, 40, dtype=int):
        Path(name).write_bytes(content[:length])
        try:
            assert_array_equal(read(name).data, whole, f"cut at {length}", strict=True)
        except FileError as error:
            messages.append(str(error))
    assert len(messages) > 15
    assert all("truncated" in message for message in messages)


def claim_a_terabyte(name):
    """Rewrite the header of a small file, so that decoding it would fail in another way."""
    if ".nii" in name:
        header = nibabel.Nifti1Header()
        header.set_data_shape((10000, 10000, 10000))
        with (gzip.open if name.endswith("gz") else open)(name, "wb") as stream:
            header.write_to(stream)
    elif name.endswith("npy"):
        with open(name, "wb") as stream:
            header = {"descr": "<f4", "fortran_order": False, "shape": (10**6, 10**6)}
            np.lib.format.write_array_header_1_0(stream, header)
    elif name.endswith("tif"):
        tifffile.imwrite(name, STACK[0], compression="zlib", metadata=None)
        with tifffile.TiffFile(name, mode="r+b") as tiff:
            for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
                tiff.pages.first.tags[tag].overwrite(10**6)
    else:
        WRITERS[name](name)
        content = Path(name).read_bytes()
        Path(name).write_bytes(content[:16] + struct.pack(">II", 10**6, 10**6) + content[24:])


@pytest.mark.parametrize("name", ["8.png", "16.png", "zlib.tif", "in.nii", "in.nii.gz", "in.npy"])
def test_a_header_that_claims_too_much_is_refused(name):
    claim_a_terabyte(name)
    with pytest.raises(FileError, match=r"GiB of memory.*limit here is.*--chunks"):
        read(name)


@pytest.mark.parametrize("name", WRITERS)
def test_the_limit_is_the_samples_and_five_float_copies(name, monkeypatch):
    WRITERS[name](name)
    data = read(name).data
    monkeypatch.setattr(memory, "host_memory", lambda: data.nbytes + 20 * data.size)
    read(name)
    monkeypatch.setattr(memory, "host_memory", lambda: data.nbytes + 20 * data.size - 1)
    with pytest.raises(FileError, match="--chunks"):
        read(name)


@pytest.mark.parametrize("file", ["memory.max", "memory/memory.limit_in_bytes"])
def test_a_containers_limit_counts(file, monkeypatch):
    os.mkdir("memory")
    Path(file).write_text("123456\n")
    monkeypatch.setattr(limits, "_CGROUPS", Path.cwd())
    assert limits.host_memory.__wrapped__() == 123456


def test_npy_is_never_unpickled(monkeypatch):
    np.save("objects.npy", np.array([{}], dtype=object))
    Path("pickle.npy").write_bytes(pickle.dumps([1, 2]))
    monkeypatch.setattr(pickle, "load", lambda *_, **__: pytest.fail("unpickled"))
    with pytest.raises(FileError, match="pickled"):
        read("objects.npy")
    with pytest.raises(FileError, match="not a NPY file"):
        read("pickle.npy")


@pytest.mark.parametrize("dtype", ["bool", ">i2", "float16", "float64", "complex64"])
def test_npy_round_trip(dtype):
    data = np.asfortranarray(noise((3, 4), np.dtype(dtype).name).astype(dtype))
    np.save("in.npy", data)
    convert("in.npy", "out.npy")
    assert_array_equal(np.load("out.npy"), data, strict=True)


@pytest.mark.parametrize(
    ("shape", "dtype", "target", "cause"),
    [
        ((5, 7), "float32", "out.png", "cannot hold float32.*--dtype"),
        ((5, 7), "int16", "out.png", "cannot hold int16"),
        ((5, 7), "uint16", "out.jpg", "cannot hold uint16"),
        ((5, 7, 4), "uint8", "out.jpg", "alpha"),
        ((5, 7, 9), "uint8", "out.png", "one grey or colour picture"),
        ((5,), "uint8", "out.png", "one grey or colour picture"),
        ((5,), "uint8", "out.tif", "not signals"),
        ((5, 7), "float16", "out.nii", "float16"),
        ((5, 7), "float16", "out.ome.tif", "OME-TIFF cannot hold"),
        ((5, 7, 9), "uint8", "out.csv", "a table cannot hold"),
        ((5, 7), "uint8", "out.gif", "no known format"),
    ],
)
def test_an_output_that_would_lose_bits_is_refused(shape, dtype, target, cause):
    np.save("in.npy", noise(shape, dtype))
    with pytest.raises(FileError, match=cause):
        convert("in.npy", target)
    assert os.listdir() == ["in.npy"]


def test_lost_metadata_is_named():
    Image.fromarray(noise((5, 7))).save("in.png", icc_profile=b"profile", dpi=(300, 300))
    assert convert("in.png", "out.npy") == [
        "out.npy does not keep the colour profile, the voxel size"
    ]


def test_content_counts_for_more_than_the_suffix():
    Image.fromarray(noise((5, 7))).save("in.JPG", "PNG")
    assert_array_equal(read("in.JPG").data, noise((5, 7)))
