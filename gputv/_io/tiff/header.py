"""What a TIFF says besides its samples."""

from dataclasses import dataclass, field
from typing import Any

from tifffile import COMPRESSION

from gputv._base.errors import warn
from gputv._io.calibration import Voxel
from gputv._io.tiff import ome
from gputv._io.tiff.tags import Tag, copied, worth_naming

_LOSSLESS = {
    COMPRESSION[name] for name in ("LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "LZMA", "ZSTD")
}
_UNITS = {2: "in", 3: "cm", 4: "mm", 5: "µm"}
# tifffile derives these from the array.
_LAYOUT_KEYS = {"ImageJ", "images", "channels", "slices", "frames", "axes", "shape", "truncated"}
_VOXEL_KEYS = {"spacing", "unit", "yunit", "zunit"}


@dataclass(frozen=True)
class Header:
    """The flavour's own metadata, and the arguments with which tifffile writes the tags again."""

    flavour: str = "plain"  # or "imagej" or "ome"
    metadata: dict[str, Any] = field(default_factory=dict)
    description: str | None = None  # free text, or the OME-XML of this one image
    tags: dict[int, Tag] = field(default_factory=dict)
    compression: int | None = None
    resolution: dict[str, Any] = field(default_factory=dict)
    colormap: Any = None  # a look-up table for display; the samples are intensities
    bigtiff: bool = False
    axes: str = ""  # as the file names them, which for plain pages is not Z
    is_bare: bool = False  # tifffile wrote it from an array, and guessed what the axes are

    @property
    def has_notes(self) -> bool:
        """Whether a plain file's description says more than the layout and the voxel size."""
        notes = self.description or self.metadata.keys() - _VOXEL_KEYS
        return self.flavour == "plain" and bool(notes)

    def irreplaceable(self) -> list[str]:
        present = {
            "the description": self.has_notes,
            "the OME metadata": self.flavour == "ome",
            "the ImageJ metadata": self.flavour == "imagej",
        }
        return worth_naming(self.tags) + [what for what, found in present.items() if found]


def read_header(tiff: Any, index: int) -> tuple[Header, Voxel]:
    """Return the header and the voxel size of one series of an open TiffFile."""
    series = tiff.series[index]
    page = series.keyframe
    flavour = series.kind if series.kind in ("imagej", "ome") else "plain"
    foreign = "ome" if tiff.is_ome else series.kind
    if flavour == "plain" and foreign not in ("generic", "uniform", "shaped"):
        warn(f"its {foreign} metadata is not read or kept: check the axes, and see --spacing")
    metadata, description = {}, None
    if flavour == "ome":
        description = ome.one_image(tiff.ome_metadata, index)
    elif flavour == "imagej":
        metadata = tiff.imagej_metadata
    elif series.kind == "shaped":
        metadata = tiff.shaped_metadata[index]
    generated = page.is_imagej or page.is_ome or page.description == page.shaped_description
    if flavour == "plain" and not generated:
        description = page.description or None

    resolution, unit = {}, _UNITS.get(page.resolutionunit)
    fractions = (page.tags.valueof("XResolution"), page.tags.valueof("YResolution"))
    if all(isinstance(pair, tuple) and len(pair) == 2 and all(pair) for pair in fractions):
        resolution = {"resolution": fractions, "resolutionunit": page.resolutionunit}
    voxel = _voxel(
        fractions if resolution else None,
        unit,
        metadata,
        flavour == "imagej" and "Z" in series.axes,
    )
    if flavour == "ome" and description:
        voxel = ome.voxel(description)

    compression = page.compression if page.compression in _LOSSLESS else COMPRESSION.ADOBE_DEFLATE
    header = Header(
        flavour=flavour,
        metadata={key: value for key, value in metadata.items() if key not in _LAYOUT_KEYS},
        description=description,
        tags=copied(page),
        compression=None if page.compression == COMPRESSION.NONE else compression,
        resolution=resolution,
        colormap=page.colormap if flavour != "plain" else None,
        bigtiff=tiff.is_bigtiff,
        axes=series.axes,
        is_bare=series.kind == "shaped" and "axes" not in metadata,
    )
    return header, voxel


def _voxel(fractions: Any, tagged: str | None, metadata: dict[str, Any], is_stack: bool) -> Voxel:
    """Read the resolution tags with ImageJ's keys, which people also put into plain files."""
    depth, unit = metadata.get("spacing"), str(metadata.get("unit", "")) or tagged
    if "unit" in metadata and is_stack and depth is None:
        depth = 1.0  # ImageJ leaves out a spacing of 1
    if unit in (None, "in") and depth is None and fractions in (None, ((1, 1), (1, 1))):
        return Voxel()
    if isinstance(depth, int | float):
        depth = abs(depth)  # its sign is the way that the stage moved
    width, height = (length / pixels for pixels, length in fractions or ((1, 1), (1, 1)))
    z = (depth, metadata.get("zunit", unit))
    described = Voxel.of(X=(width, unit), Y=(height, metadata.get("yunit", unit)), Z=z)
    by_tags = Voxel.of(X=(width, tagged), Y=(height, tagged), Z=z)
    if not (fractions and by_tags.to("m") and described.to("m")) or unit == tagged:
        return described
    # Two units are named. Bio-Formats means the tag's, and other writers leave a default in it.
    if "Z" not in described.sizes:
        return described if tagged == "in" else by_tags
    return min(described, by_tags, key=lambda voxel: max(voxel.relative("ZYX")))
