import logging
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

import gputv
from gputv._base.errors import FileError
from tests.cli.running import fail, succeed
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


@pytest.mark.parametrize("bits", [2, 4, 10, 12, 14])
def test_white_stays_white_at_any_depth(bits):
    white = 2**bits - 1
    stored = np.array([[0, white // 3, white, white]], "uint8" if bits < 8 else "uint16")
    tifffile.imwrite("in.tif", stored, bitspersample=bits)
    assert "times as large" in convert("in.tif", "out.tif")[0]
    with tifffile.TiffFile("out.tif") as tiff:
        brightness = tiff.asarray() / (2**tiff.pages.first.bitspersample - 1)
    np.testing.assert_allclose(brightness, stored / white, atol=1e-5)
    assert np.array_equal(read("in.tif").data, stored)  # a weight is in these units
    convert("in.tif", "out.npy")
    assert np.array_equal(np.load("out.npy"), stored)


@pytest.mark.parametrize("spacing", [1.5, -1.5])
@pytest.mark.parametrize(
    ("density", "unit"), [(20000, "CENTIMETER"), (50800, "INCH"), (2, "INCH"), (2, "NONE")]
)
def test_the_resolution_may_have_another_unit_than_imagejs(density, unit, spacing):
    metadata = {"axes": "ZYX", "unit": "um", "spacing": spacing}
    tags = {"resolution": (density, density), "resolutionunit": unit}
    tifffile.imwrite("in.tif", noise((2, 5, 7)), imagej=True, metadata=metadata, **tags)
    convert("in.tif", "out.tif")
    for name in ("in.tif", "out.tif"):
        assert read(name).voxel.to("µm") == pytest.approx({"X": 0.5, "Y": 0.5, "Z": 1.5})


def ome_tiff(name, data, files, **sizes):
    """Write the planes, with XML that gives each to one of the files."""
    sizes = {"SizeX": 7, "SizeY": 5, "SizeZ": 1, "SizeC": 1, "SizeT": len(files)} | sizes
    blocks = "".join(
        f'<TiffData FirstT="{k}" IFD="{files[:k].count(file)}" PlaneCount="1">'
        f'<UUID FileName="{file}">urn:uuid:{file}</UUID></TiffData>'
        for k, file in enumerate(files)
    )
    listed = " ".join(f'{key}="{value}"' for key, value in sizes.items())
    xml = (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
        f'<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" {listed}>'
        f'<Channel ID="Channel:0" SamplesPerPixel="1"/>{blocks}</Pixels></Image></OME>'
    )
    tifffile.imwrite(name, data, description=xml, metadata=None, **GREY)


@pytest.mark.parametrize("is_name_taken", [False, True])
def test_a_renamed_ome_tiff_is_read_whole(is_name_taken):
    ome_tiff("new.ome.tif", noise((3, 5, 7)), ["old.ome.tif"] * 3)
    if is_name_taken:
        ome_tiff("old.ome.tif", np.zeros((3, 5, 7), np.uint8), ["old.ome.tif"] * 3)
    assert convert("new.ome.tif", "out.ome.tif") == []
    assert_array_equal(tifffile.imread("out.ome.tif"), noise((3, 5, 7)))
    assert read("new.ome.tif").axes == "TYX"


def test_an_ome_tiff_of_several_files_needs_them_all():
    files, data = ["a.ome.tif"] * 2 + ["b.ome.tif"] * 2, noise((4, 5, 7))
    ome_tiff("a.ome.tif", data[:2], files)
    with pytest.raises(FileError, match="incomplete"):
        read("a.ome.tif")
    ome_tiff("b.ome.tif", data[2:], files)
    with pytest.warns(UserWarning, match="several files"):
        assert_array_equal(read("a.ome.tif").data, data)


@pytest.mark.parametrize("flags", ["", "--chunks auto"])
def test_a_billion_declared_planes_are_refused_with_their_size(flags):
    ome_tiff("in.ome.tif", noise((5, 7)), ["in.ome.tif"], SizeZ=10**9)
    assert "1x1x1000000000x5x7" in fail(f"denoise in.ome.tif out.tif {flags}")


@pytest.mark.parametrize("options", [{}, {"metadata": None}, {"imagej": True}, {"ome": True}])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_damage_is_noticed_with_the_log_switched_off(options, compression, monkeypatch):
    monkeypatch.setattr(logging.getLogger("tifffile"), "disabled", True)
    tifffile.imwrite("in.tif", noise((5, 30, 30)), compression=compression, **options)
    content = Path("in.tif").read_bytes()
    for length in np.linspace(300, 4400, 12, dtype=int):
        Path("in.tif").write_bytes(content[:length])
        with pytest.raises(FileError, match="truncated"):
            read("in.tif")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_four_planes_that_tifffile_took_for_rgba():
    data = noise((4, 20, 24), "uint16")
    tifffile.imwrite("in.tif", data)
    job = "denoise in.tif out.tif --overwrite --weight 5000"
    assert "the fourth plane is kept as alpha" in succeed(job).err
    assert_array_equal(tifffile.imread("out.tif")[3], data[3])
    for flags, options in (("--axes 0,1,2", {}), ("--channel-axis 0", {"channel_axis": 0})):
        assert succeed(f"{job} {flags}").err == ""
        exact = gputv.denoise(data, 5000, **options)
        np.testing.assert_allclose(tifffile.imread("out.tif"), exact, atol=0.51)
    tifffile.imwrite("in.tif", data[:3])
    assert "for a stack pass --axes 0,1,2" in succeed(job).err
