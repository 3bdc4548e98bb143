"""OME-XML, carried from input to output so that instrument and channel records survive."""

import math
from typing import Any
from xml.etree import ElementTree

import numpy as np

from gputv._io.calibration import Voxel

PIXEL_TYPES = {
    **{name: name for name in ("int8", "int16", "int32", "uint8", "uint16", "uint32")},
    "float32": "float",
    "float64": "double",
    "complex64": "complex",
    "complex128": "double-complex",
}


def one_image(xml: str, index: int) -> str:
    """Return the document without its other images."""
    root = ElementTree.fromstring(xml)
    for number, image in enumerate(root.findall("{*}Image")):
        if number != index:
            root.remove(image)
    return ElementTree.tostring(root, encoding="unicode")


def declared(xml: str) -> tuple[int, str, set[str]]:
    """Return the number of planes in all images, the largest one's size, and the files named."""
    root, sizes, listed = ElementTree.fromstring(xml), [(0, "")], 0
    for pixels in root.iterfind("{*}Image/{*}Pixels"):
        lengths = [int(pixels.get(f"Size{axis}", 1)) for axis in "TCZYX"]
        samples = [int(c.get("SamplesPerPixel", 1)) for c in pixels.iterfind("{*}Channel")]
        planes = math.prod(lengths[:3]) // max([*samples, 1])
        sizes.append((planes, "x".join(map(str, lengths)) + " (TCZYX)"))
        listed += sum(int(block.get("PlaneCount", 0)) for block in pixels.iterfind("{*}TiffData"))
    files = {name.get("FileName", "") for name in root.iterfind(".//{*}TiffData/{*}UUID")}
    return max(sum(planes for planes, _ in sizes), listed), max(sizes)[1], files


def in_own_file(xml: str) -> str:
    """Return the document without the name of the file that holds its planes."""
    root = ElementTree.fromstring(xml)
    for block in root.iterfind(".//{*}TiffData"):
        del block[:]
    return _document(root).decode()


def voxel(xml: str) -> Voxel:
    """Return the physical size of a pixel, whose unit is the micrometre unless another is named."""
    pixels = _pixels(ElementTree.fromstring(xml))
    return Voxel.of(
        **{
            axis: (pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "µm"))
            for axis in "XYZ"
        }
    )


def for_new_file(xml: str, dtype: np.dtype[Any], planes: int) -> bytes:
    """Return the document for a little-endian file that holds all the planes, in order."""
    root = ElementTree.fromstring(xml)
    root.attrib.pop("UUID", None)
    pixels = _pixels(root)
    if pixels.get("Type") != PIXEL_TYPES[dtype.name]:
        pixels.attrib.pop("SignificantBits", None)
    pixels.attrib.update(Type=PIXEL_TYPES[dtype.name], BigEndian="false")
    for block in pixels.findall("{*}TiffData"):
        pixels.remove(block)
    block = ElementTree.Element("TiffData", IFD="0", PlaneCount=str(planes))
    pixels.insert(len(pixels.findall("{*}Channel")), block)
    return _document(root)


def _document(root: ElementTree.Element) -> bytes:
    # Readers look for the literal <OME ...> element, so its namespace must be the default one.
    prefix = root.tag.removesuffix("OME")
    for element in root.iter():
        element.tag = element.tag.removeprefix(prefix)
    if prefix:
        root.set("xmlns", prefix.strip("{}"))
    document: bytes = ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True)
    return document


def _pixels(root: ElementTree.Element) -> ElementTree.Element:
    pixels = root.find("{*}Image/{*}Pixels")
    if pixels is None:
        raise ValueError("its OME-XML describes no pixels")
    return pixels
