import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageCms, PngImagePlugin

from gputv._base.errors import FileError
from tests.io.trips import convert, noise, read

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def chunk(kind, body):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def save(name, pixels, chunks=b""):
    content = imagecodecs.png_encode(pixels)
    Path(name).write_bytes(content[:33] + chunks + content[33:])


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("samples", [(), (2,), (3,), (4,)])
def test_every_bit_and_the_profile_survive(dtype, samples):
    pixels = noise((5, 7, *samples), dtype)
    save("in.png", pixels, chunk(b"iCCP", b"p\0\0" + zlib.compress(PROFILE)))
    assert convert("in.png", "out.png") == []
    assert_array_equal(imagecodecs.imread("out.png"), pixels, strict=True)
    with Image.open("out.png") as image:
        assert image.info["icc_profile"] == PROFILE


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_alpha_is_no_part_of_the_data(dtype):
    pixels = noise((5, 7, 4), dtype) // 2
    save("in.png", pixels)
    convert("in.png", "out.png", add=0.6)
    assert_array_equal(imagecodecs.imread("out.png"), pixels + np.array([1, 1, 1, 0]))


def test_opaque_stays_opaque_at_another_depth():
    save("in.png", np.full((2, 2, 4), 255, np.uint8))
    convert("in.png", "out.png", "uint16")
    assert imagecodecs.imread("out.png")[0, 0].tolist() == [255, 255, 255, 65535]


@pytest.mark.parametrize("opaque", [1, 255, 65535])
@pytest.mark.parametrize(("dtype", "top"), [("uint8", 255), ("uint16", 65535)])
def test_float_alpha_of_any_scale_keeps_its_opacity(opaque, dtype, top):
    pixels = np.full((1, 4, 4), 9, np.float32)
    pixels[..., 3] = np.multiply([0, 0.2, 1, 1.01], opaque)
    tifffile.imwrite("in.tif", pixels, photometric="rgb", extrasamples=["unassalpha"])
    convert("in.tif", "out.png", dtype)
    assert imagecodecs.imread("out.png")[0, :, 3].tolist() == [0, top // 5, top, top]


@pytest.mark.parametrize("transparency", [None, bytes([0, 128, 255])])
def test_a_palette_becomes_its_colours(transparency):
    indices, palette = noise((5, 7)) % 3, noise((3, 3))
    image = Image.fromarray(indices).convert("P")
    image.putpalette(palette.tobytes())
    image.save("in.png", **({"transparency": transparency} if transparency else {}))
    convert("in.png", "out.png")
    if transparency:
        palette = np.column_stack([palette, list(transparency)])
    assert_array_equal(imagecodecs.imread("out.png"), palette[indices])


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("samples", [(), (3,)])
def test_a_transparent_colour_becomes_alpha(dtype, samples):
    pixels = np.full((2, 2, *samples), 9, dtype)
    pixels[0, 1] = 7
    save("in.png", pixels, chunk(b"tRNS", b"\0\7" * (3 if samples else 1)))
    convert("in.png", "out.png", add=1)
    opaque = np.iinfo(dtype).max
    assert imagecodecs.imread("out.png")[..., -1].tolist() == [[opaque, 0], [opaque, opaque]]


def test_one_bit_stays_one_bit():
    Image.fromarray(noise((5, 7), bool)).save("in.png")
    convert("in.png", "out.png")
    with Image.open("out.png") as image:
        assert_array_equal(np.asarray(image), noise((5, 7), bool), strict=True)


def test_resolution_gamma_and_text_survive():
    extra = PngImagePlugin.PngInfo()
    extra.add_text("Author", "Zoë")
    extra.add(b"gAMA", struct.pack(">I", 100000))
    Image.fromarray(noise((5, 7))).save("in.png", dpi=(300, 150), pnginfo=extra)
    convert("in.png", "out.png")
    with Image.open("in.png") as before, Image.open("out.png") as after:
        assert after.info == before.info
    assert read("in.png").voxel.relative("YX") == pytest.approx((2, 1), rel=1e-3)


def test_to_tiff_and_back():
    pixels = noise((5, 7, 4), "uint16")
    save("in.png", pixels, chunk(b"iCCP", b"p\0\0" + zlib.compress(PROFILE)))
    convert("in.png", "middle.tif")
    assert_array_equal(tifffile.imread("middle.tif"), pixels, strict=True)
    convert("middle.tif", "out.png")
    assert_array_equal(imagecodecs.imread("out.png"), pixels, strict=True)
    assert read("out.png").profile == PROFILE


def test_pillows_pixel_limit_does_not_apply(monkeypatch):
    for name in ("in.png", "in.jpg"):
        Image.fromarray(noise((50, 50))).save(name)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert read("in.png").data.shape == read("in.jpg").data.shape == (50, 50)


def test_a_long_profile_is_no_damage():
    save("in.png", noise((5, 7)), chunk(b"iCCP", b"p\0\0" + zlib.compress(bytes(2**21))))
    assert read("in.png").profile == bytes(2**21)


def test_an_animation_is_refused():
    frames = [Image.fromarray(frame) for frame in noise((2, 5, 7))]
    frames[0].save("in.png", save_all=True, append_images=frames[1:])
    with pytest.raises(FileError, match="animated"):
        read("in.png")


def test_a_flipped_bit_is_noticed():
    content = bytearray(imagecodecs.png_encode(noise((20, 20))))
    content[100] ^= 1
    Path("in.png").write_bytes(content)
    with pytest.raises(FileError, match="checksum"):
        read("in.png")
