import re
import struct
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import ExifTags, Image, ImageOps

from gputv._base.errors import FileError
from tests.io.trips import convert, noise, read


@pytest.mark.parametrize("suffix", [".jpg", ".png"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_output_is_shown_as_the_input_was(orientation, suffix):
    exif = Image.Exif()
    exif.update({ExifTags.Base.Orientation: orientation, ExifTags.Base.Make: "Maker"})
    Image.fromarray(noise((6, 9, 3))).save("in" + suffix, exif=exif)
    convert("in" + suffix, "out.png")
    with Image.open("in" + suffix) as before, Image.open("out.png") as after:
        assert_array_equal(after, ImageOps.exif_transpose(before))
        assert dict(after.getexif()) == {ExifTags.Base.Orientation: 1, ExifTags.Base.Make: "Maker"}


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_round_trip(mode):
    ramp = np.add.outer(np.arange(24), 3 * np.arange(32)).astype(np.uint8)
    image = Image.fromarray(np.dstack([ramp, 200 - ramp, ramp // 2])).convert(mode)
    image.save("in.jpg", icc_profile=b"profile", dpi=(300, 300), comment="note")
    (warning,) = convert("in.jpg", "out.jpeg")
    assert "lossy" in warning
    with Image.open("in.jpg") as before, Image.open("out.jpeg") as after:
        assert (after.mode, after.info) == (mode, before.info)
        assert_allclose(np.asarray(after, float), np.asarray(before, float), atol=4)


def test_damaged_exif_does_not_cost_the_picture():
    Image.fromarray(noise((6, 9))).save("in.jpg", exif=b"Exif\0\0nonsense", dpi=(72, 72))
    with pytest.warns(UserWarning, match="EXIF data is damaged"):
        assert read("in.jpg").data.shape == (6, 9)


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}])
def test_a_header_that_claims_more_pixels_is_refused_but_a_grey_picture_is_not(mode, options):
    pixels = noise((64, 64, 3))
    pixels[32:] = 128
    Image.fromarray(pixels).convert(mode).save("in.jpg", **options)
    assert read("in.jpg").data.shape[:2] == (64, 64)
    content = Path("in.jpg").read_bytes()
    at = re.search(rb"\xff[\xc0\xc2]\0.\x08", content, re.DOTALL).end()
    for size in ((2000, 2000), (96, 64), (64, 96)):
        Path("in.jpg").write_bytes(content[:at] + struct.pack(">HH", *size) + content[at + 4 :])
        with pytest.raises(FileError, match="truncated"):
            read("in.jpg")
