import io
import struct
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from tests.cli.running import fail, succeed
from tests.io.trips import convert, noise, read


def make(name, data, edit=lambda file: None):
    with mrcfile.new(name, data, compression="gzip" if name.endswith("gz") else None) as file:
        edit(file)
        file.voxel_size = 2, 2, 6


def is_valid(name):
    report = io.StringIO()
    return mrcfile.validate(name, report) or pytest.fail(report.getvalue())


@pytest.mark.parametrize("suffix", [".mrc", ".rec", ".map.gz"])
@pytest.mark.parametrize("dtype", ["int8", ">i2", "uint16", "float32", "complex64"])
def test_round_trip_keeps_the_header_and_renews_its_statistics(dtype, suffix):
    def edit(file):
        file.header.origin, file.header.exttyp = (1, 2, 3), b"SERI"
        file.set_extended_header(np.arange(24, dtype="u1"))
        file.add_label("a note")

    data = (noise((4, 5, 6), "int8") // 4 + 40).astype(dtype)
    make("in" + suffix, data, edit)
    assert convert("in" + suffix, "out" + suffix, add=2) == []
    with mrcfile.open("in" + suffix) as before, mrcfile.open("out" + suffix) as after:
        assert_array_equal(after.data, (data + 2).astype(dtype), strict=True)
        assert after.extended_header.tobytes() == before.extended_header.tobytes()
        assert after.get_labels()[:-1] == before.get_labels()
        changed = {
            key
            for key in after.header.dtype.names
            if np.any(after.header[key] != before.header[key])
        }
    assert changed <= {"dmin", "dmax", "dmean", "rms", "label", "nlabl"}
    assert is_valid("out" + suffix)


def test_a_volume_is_spaced_and_a_stack_is_a_batch():
    make("volume.mrc", noise((4, 5, 6), "float32"))
    make("stack.mrc", noise((4, 5, 6), "float32"), lambda file: file.set_image_stack())
    volume, stack = succeed("denoise volume.mrc stack.mrc out/ --weight 1 --json").records
    assert (volume["axes"], volume["spacing"], stack["axes"]) == ([0, 1, 2], [3, 1, 1], [1, 2])
    assert "for a volume, pass --axes 0,1,2" in stack["warnings"][0]
    with mrcfile.open("out/stack.mrc") as file:
        assert file.is_image_stack()


def test_permuted_axes_keep_their_sizes():
    def edit(file):
        file.header.mapc, file.header.mapr, file.header.maps = 3, 1, 2

    make("in.map", noise((4, 5, 6), "float32"), edit)
    assert (read("in.map").axes, read("in.map").voxel.relative("YXZ")) == ("YXZ", (1, 1, 3))
    convert("in.map", "out.tif")
    assert_array_equal(tifffile.imread("out.tif"), noise((4, 5, 6), "float32").transpose(2, 0, 1))


@pytest.mark.parametrize(("axes", "group"), [("YX", 0), ("TYX", 0), ("ZYX", 1), ("TZYX", 401)])
def test_a_new_file_is_valid_and_has_its_voxel_in_angstroms(axes, group):
    data = noise((2, 3, 5, 7)[-len(axes) :])
    metadata = {"axes": axes, "unit": "nm", "spacing": 0.6}
    tifffile.imwrite("in.tif", data, imagej=True, resolution=(5, 5), metadata=metadata)
    assert "stored as uint16" in convert("in.tif", "out.mrc")[0]
    with mrcfile.open("out.mrc") as file:
        assert_array_equal(file.data, data)
        assert (file.header.ispg, file.voxel_size.item()) == (group, (2, 2, 6))
    assert is_valid("out.mrc")


@pytest.mark.parametrize(("flags", "value"), [(0, 200), (1, -56)])
def test_imod_says_whether_bytes_are_signed(flags, value):
    make("in.rec", np.full((2, 3, 4), -56, np.int8))
    content = bytearray(Path("in.rec").read_bytes())
    content[152:160] = struct.pack("<ii", 1146047817, flags)
    Path("in.rec").write_bytes(content)
    assert convert("in.rec", "out.rec", add=1) == []
    assert read("out.rec").data[0, 0, 0] == value + 1


def test_what_it_cannot_hold_or_read_is_named():
    np.save("in.npy", np.eye(3))
    assert "pass --dtype float32" in fail("denoise in.npy out.mrc")
    Path("notes.map").write_text("a linker's map\n" * 100)
    assert "MRC file" in fail("denoise notes.map out.npy")
