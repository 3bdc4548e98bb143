import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from gputv._base.errors import FileError
from tests.io.trips import convert, noise, read

RGB, GREY = {"photometric": "rgb"}, {"photometric": "minisblack"}
KINDS = {
    **{name: ((5, 7), name, {}) for name in ("bool", "int8", "uint32", "f2", "f4", "f8", "c8")},
    "big-endian": ((5, 7), "uint16", {"byteorder": ">"}),
    "bigtiff": ((2, 5, 7), "uint16", {"bigtiff": True}),
    "lzw": ((5, 7), "uint16", {"compression": "lzw", "predictor": True}),
    "zstd": ((5, 7), "float32", {"compression": "zstd"}),
    "tiled": ((40, 40), "uint8", {"compression": "zlib", "tile": (16, 16)}),
    "rgb": ((5, 7, 3), "uint16", RGB),
    "rgba": ((5, 7, 4), "uint8", RGB),
    "premultiplied": ((5, 7, 4), "uint8", RGB | {"extrasamples": ["assocalpha"]}),
    "grey-alpha": ((5, 7, 2), "uint8", GREY | {"extrasamples": ["unassalpha"]}),
    "planar": ((3, 5, 7), "uint8", RGB | {"planarconfig": "separate"}),
    "bands": ((5, 7, 6), "uint16", GREY | {"planarconfig": "contig"}),
    "cmyk": ((5, 7, 4), "uint8", {"photometric": "separated"}),
    "white-is-zero": ((5, 7), "uint8", {"photometric": "miniswhite"}),
    "three-pages": ((3, 5, 7), "uint8", GREY),
    "three-wide": ((5, 7, 3), "uint8", GREY),
    "one-page": ((1, 5, 7), "uint8", GREY),
    "one-wide": ((5, 7, 1), "uint8", GREY),
    "bare-pages": ((4, 5, 7), "uint8", GREY | {"metadata": None}),
    "four-axes": ((2, 2, 5, 7), "uint8", GREY),
    "imagej-rgb": ((2, 5, 7, 3), "uint8", RGB | {"imagej": True}),
    "ome-rgb": ((2, 5, 7, 3), "uint8", RGB | {"ome": True, "metadata": {"axes": "TYXS"}}),
    "ome-order": ((2, 3, 5, 7), "uint8", GREY | {"ome": True, "metadata": {"axes": "CZYX"}}),
}


def traits(name):
    with tifffile.TiffFile(name) as tiff:
        page = tiff.pages.first
        kept = ("photometric", "compression", "extrasamples", "planarconfig", "resolution", "shape")
        flavour = tiff.is_bigtiff, tiff.is_imagej, tiff.is_ome
        return [getattr(page, key) for key in kept], tiff.series[0].axes, flavour


@pytest.mark.parametrize("kind", KINDS)
def test_round_trip(kind):
    shape, dtype, options = KINDS[kind]
    tifffile.imwrite("in.tif", noise(shape, dtype), **options)
    assert convert("in.tif", "out.tif") == []
    assert_array_equal(tifffile.imread("out.tif"), noise(shape, dtype), strict=True)
    assert traits("out.tif") == traits("in.tif")


def hyperstack(**metadata):
    lut = np.tile(np.arange(256, dtype=np.uint8), (3, 1))
    metadata |= {"axes": "TZCYX", "finterval": 0.5, "Info": "µ-scope", "LUTs": [lut, lut]}
    data = noise((2, 3, 2, 5, 7), "uint16")
    tifffile.imwrite("in.tif", data, imagej=True, resolution=(4, 4), metadata=metadata)
    return data


def test_an_imagej_hyperstack_keeps_its_metadata():
    data = hyperstack(spacing=0.75, unit="um")
    assert convert("in.tif", "out.tif") == []
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        np.testing.assert_equal(after.imagej_metadata, before.imagej_metadata)
        assert (after.series[0].axes, after.pages.first.resolution) == ("TZCYX", (4, 4))
        assert_array_equal(after.asarray(), data, strict=True)


@pytest.mark.parametrize(
    ("metadata", "depth"),
    [
        ({"spacing": 0.75, "unit": "um"}, 3),
        ({"spacing": 0.75}, 3),
        ({"unit": "micron"}, 4),
        ({"spacing": 500, "unit": "um", "zunit": "nm"}, 2),
        ({}, 1),
    ],
)
def test_imagej_voxel_depth(metadata, depth):
    hyperstack(**metadata)
    assert read("in.tif").voxel.relative("ZYX") == (depth, 1, 1)


@pytest.mark.parametrize(("target", "dtype"), [("out.ome.tif", None), ("out.tif", "float64")])
def test_imagej_to_ome_keeps_axes_and_voxel(target, dtype):
    hyperstack(spacing=0.75, unit="um")
    (warning,) = convert("in.tif", target, dtype)
    assert "metadata" in warning
    with tifffile.TiffFile(target) as tiff:
        pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
        assert tiff.series[0].axes == "TZCYX"
    assert [pixels[f"PhysicalSize{key}"] for key in ("X", "Z", "ZUnit")] == [0.25, 0.75, "µm"]


@pytest.mark.parametrize("dtype", [None, "float32"])
def test_ome_keeps_its_document(dtype):
    metadata = {"axes": "TCZYX", "Name": "Zelle <ä>", "Channel": {"Name": ["DAPI", "GFP"]}}
    metadata |= {"PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2, "PhysicalSizeZ": 600}
    data = noise((2, 2, 3, 5, 7), "uint16")
    tifffile.imwrite(
        "in.ome.tif", data, byteorder=">", metadata=metadata | {"PhysicalSizeZUnit": "nm"}, **GREY
    )
    assert read("in.ome.tif").voxel.relative("ZYX") == (3, 1, 1)
    convert("in.ome.tif", "out.ome.tif", dtype)
    with tifffile.TiffFile("in.ome.tif") as before, tifffile.TiffFile("out.ome.tif") as after:
        old, new = (tifffile.xml2dict(t.ome_metadata)["OME"]["Image"] for t in (before, after))
        assert (after.series[0].kind, after.series[0].axes) == ("ome", "TCZYX")
        assert_array_equal(after.asarray(), data.astype(dtype or "uint16"), strict=True)
    old["Pixels"].update(BigEndian=False, Type="float" if dtype else "uint16")
    assert new == old


def test_pages_written_one_by_one_are_a_stack():
    with tifffile.TiffWriter("in.tif") as writer:
        for page in noise((4, 5, 7)):
            writer.write(page)
    dataset = read("in.tif")
    assert dataset.axes == "ZYX"
    assert_array_equal(dataset.data, noise((4, 5, 7)))


def test_pillow_reads_all_the_pages_that_it_wrote():
    pages = [Image.fromarray(page) for page in noise((3, 5, 7))]
    pages[0].save("in.tif", save_all=True, append_images=pages[1:], description="a note")
    convert("in.tif", "out.tif")
    with Image.open("out.tif") as image:
        image.seek(2)
        assert_array_equal(image, pages[2])
    assert read("out.tif").header.description == "a note"


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif"])
def test_separate_images_are_never_dropped_in_silence(suffix):
    with tifffile.TiffWriter("in" + suffix) as writer:
        writer.write(noise((5, 7)))
        writer.write(noise((2, 6, 8)))
    with pytest.raises(FileError, match=r"2 separate images.*--series"):
        read("in" + suffix)
    convert("in" + suffix, "out" + suffix, series=1)
    assert_array_equal(tifffile.imread("out" + suffix), noise((2, 6, 8)))


def test_a_palette_is_colour_but_an_imagej_table_is_display():
    colormap = noise((3, 256)).astype(np.uint16) * 257
    tifffile.imwrite("in.tif", noise((5, 7)), colormap=colormap, metadata=None)
    assert_array_equal(read("in.tif").data, (colormap.T >> 8)[noise((5, 7))])
    tifffile.imwrite("in.tif", noise((5, 7)), colormap=colormap, imagej=True)
    convert("in.tif", "out.tif")
    with tifffile.TiffFile("out.tif") as tiff:
        assert_array_equal(tiff.asarray(), noise((5, 7)))
        assert_array_equal(tiff.pages.first.colormap, colormap)


def test_lossy_compression_is_not_applied_again():
    tifffile.imwrite("in.tif", noise((32, 32, 3)), compression="jpeg")
    convert("in.tif", "out.tif")
    assert_array_equal(tifffile.imread("out.tif"), tifffile.imread("in.tif"))


def test_georeference_and_no_data_survive():
    heights = np.array([[1, -9999], [3, 4]], np.float32)
    tags = [(33550, "d", 3, (30.0, 30.0, 0.0), True), (42113, "s", 0, "-9999", True)]
    tifffile.imwrite("in.tif", heights, extratags=tags)
    convert("in.tif", "out.tif", add=0.5)
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.asarray().tolist() == [[1.5, -9999], [3.5, 4.5]]
        assert [tiff.pages.first.tags[code].value for code in (33550, 42113)] == [
            (30, 30, 0),
            "-9999",
        ]
    (warning,) = convert("in.tif", "out.npy")
    assert warning == "out.npy does not keep the georeference, the no-data value"


def test_a_pyramid_loses_its_small_levels_with_a_warning():
    with tifffile.TiffWriter("in.ome.tif") as writer:
        writer.write(noise((32, 32)), subifds=1)
        writer.write(noise((16, 16)), subfiletype=1)
    (warning,) = convert("in.ome.tif", "out.ome.tif")
    assert "pyramid" in warning
    assert_array_equal(tifffile.imread("out.ome.tif"), noise((32, 32)))


@pytest.mark.parametrize(
    ("mark", "valid", "dtype", "stored"),
    [
        ("-9999", [3, 4], "uint8", [0, 3, 4]),
        ("-9999", [0, 4], "uint8", [255, 0, 4]),
        ("-9999", [0, 255], "uint8", [0, 1, 255]),
        ("-9999", [3, 4], "int16", [-9999, 3, 4]),
        ("255", [3, 300], "uint8", [255, 3, 254]),
        ("nan", [3, 4], "int16", [-32768, 3, 4]),
        ("-9999.9", [3, 4], "float64", [-9999.9, 3, 4]),
    ],
)
def test_no_data_stays_apart_in_another_dtype(mark, valid, dtype, stored):
    heights = np.array([[float(mark), *valid]], np.float32)
    tifffile.imwrite("in.tif", heights, extratags=[(42113, "s", 0, mark, True)])
    warnings = convert("in.tif", "out.tif", dtype)
    written = read("out.tif")
    assert (written.data.tolist(), written.void.tolist()) == ([stored], [[True, False, False]])
    assert bool(warnings) == (stored != [float(mark), *valid])


def test_an_unused_no_data_value_that_the_dtype_cannot_hold_is_left_out():
    tifffile.imwrite("in.tif", np.eye(2), extratags=[(42113, "s", 0, "-9999", True)])
    assert "left out" in convert("in.tif", "out.tif", "uint8")[0]
    assert read("out.tif").no_data is None
