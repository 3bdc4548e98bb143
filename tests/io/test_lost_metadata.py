"""Metadata reaches the output, or is named in a warning. Trivia is not."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from tests.io.trips import convert, noise

PLANE = noise((5, 7))


@pytest.mark.parametrize("byteorder", "<>")
def test_safe_tags_go_from_tiff_to_tiff(byteorder):
    tags = [
        (700, "B", 6, b"<xmp/>", True),
        (33723, "I", 2, b"iptcdata", True),
        (50844, "d", 92, tuple(range(92)), True),
        (65100, "s", 0, "instrument", True),
        (65101, "f", 1, 0.5, True),
        (65102, "d", 2000, tuple(range(2000)), True),
    ]
    tifffile.imwrite("in.tif", PLANE, extratags=tags, byteorder=byteorder)
    assert convert("in.tif", "out.tif") == []
    with tifffile.TiffFile("out.tif") as tiff:
        for code, _, _, value, _ in tags:
            np.testing.assert_equal(tiff.pages.first.tags[code].value, value)
    lost = "the georeference, the XMP data, the IPTC data, the TIFF tags 65100 and 65101 and 65102"
    assert convert("in.tif", "out.png") == [f"out.png does not keep {lost}"]


def test_a_private_tag_that_may_be_an_offset_is_named_instead():
    tifffile.imwrite("in.tif", PLANE, extratags=[(65100, "I", 1, 8, True)])
    assert convert("in.tif", "out.tif") == ["out.tif does not keep the TIFF tag 65100"]


@pytest.mark.parametrize("metadata", [None, {}])
@pytest.mark.parametrize("notes", ["aaa", "aab"])
def test_later_pages_are_named_if_they_say_something_else(notes, metadata):
    with tifffile.TiffWriter("in.tif") as writer:
        for note in notes:
            writer.write(PLANE, description=note, metadata=metadata)
    lost = ["out.tif does not keep the later pages' own descriptions and tags"]
    assert convert("in.tif", "out.tif") == lost * ("b" in notes)


@pytest.mark.parametrize(
    ("options", "lost"),
    [
        ({"software": "scope", "datetime": True}, None),
        ({"description": "a note"}, "the description"),
        ({"metadata": {"exposure": 2}}, "the description"),
        ({"extratags": [(33432, "s", 0, "mine", True)]}, "the copyright"),
    ],
)
def test_tiff_to_png(options, lost):
    tifffile.imwrite("in.tif", PLANE, **options)
    assert convert("in.tif", "out.png") == ([f"out.png does not keep {lost}"] if lost else [])


@pytest.mark.parametrize(
    ("chunk", "lost"),
    [
        ((b"tEXt", b"Software\0paint"), None),
        ((b"tEXt", b"Copyright\0mine"), "the text chunks"),
        ((b"prIv", b"settings"), "the PNG chunk prIv"),
    ],
)
def test_png_to_tiff(chunk, lost):
    chunks = PngInfo()
    chunks.add(*chunk)
    Image.fromarray(PLANE).save("in.png", pnginfo=chunks)
    assert convert("in.png", "out.tif") == ([f"out.tif does not keep {lost}"] if lost else [])


def test_a_jpegs_comment_and_second_image_are_named():
    image = Image.fromarray(PLANE)
    image.save("in.jpg", comment="a note")
    assert convert("in.jpg", "out.png") == ["out.png does not keep the comment"]
    image.save("in.jpg", "MPO", save_all=True, append_images=[image])
    assert "out.jpg does not keep the images after the first (MPO)" in convert("in.jpg", "out.jpg")


def test_a_description_that_makes_way_for_ome_xml_is_named():
    tifffile.imwrite("in.tif", PLANE, description="a note")
    (warning,) = convert("in.tif", "out.ome.tif")
    assert "without its description" in warning
