"""OME-Zarr: what a group's ``multiscales`` says about its arrays."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gputv._base.errors import warn
from gputv._io import dimensions
from gputv._io.calibration import Voxel
from gputv._io.dataset import FileWarning

OME_GROUP = "the group's OME metadata"  # in warnings
_DEEPEST = 3  # levels of an array below its group; "0" and "scale0/image" are usual
_TYPES = {"time": "T", "channel": "C", "space": "Q"}
_OF_THE_LEVELS = {"axes", "datasets", "coordinateTransformations", "version", "type", "metadata"}
_MALFORMED = (OSError, ValueError, LookupError, TypeError, AttributeError)


@dataclass(frozen=True)
class Image:
    """One level of an image: the coordinate of sample k is ``k * scale + shift``."""

    axes: list[dict[str, Any]]
    scale: list[float]
    shift: list[float]
    rest: dict[str, Any] = field(default_factory=dict)  # of its entry in multiscales
    beside: dict[str, Any] = field(default_factory=dict)  # that list, such as omero's channels
    foreign: dict[str, Any] = field(default_factory=dict)  # the attributes beside OME's own
    group: Path | None = None

    @property
    def letters(self) -> str:
        """The type counts for more than the name."""
        found = ""
        for axis in self.axes:
            named, typed = dimensions.letters([axis["name"]]), _TYPES.get(axis.get("type", ""))
            if typed is None:
                found += dimensions.BATCH if named == "Q" else named
            else:
                found += named if typed == "Q" and named in "XYZ" else typed
        return dimensions.with_space(found)

    @property
    def voxel(self) -> Voxel:
        lengths = {
            letter: (self.scale[k], self.axes[k].get("unit"))
            for k, letter in enumerate(self.letters)
            if letter in "XYZ"
        }
        return Voxel() if set(lengths.values()) <= {(1, None)} else Voxel.of(**lengths)


def describe(path: Path, ndim: int) -> Image | None:
    """Return what a group says about an array, if one lists it."""
    for array in dict.fromkeys([Path(os.path.abspath(path)), path.resolve()]):
        for group in array.parents[:_DEEPEST]:
            try:
                for image in _attributes(group)[0].get("multiscales", []):
                    for level in image["datasets"]:
                        if group / level["path"] == array:
                            return _image(group, image, level, ndim)
            except _MALFORMED as error:
                warn(
                    f"the OME metadata of the group {group.name} is not understood ({error!r}): "
                    "check the axes, and see --axes and --spacing",
                    FileWarning,
                )
                return None
    return None


def levels(group: Path) -> list[str]:
    """Return the paths of an image's levels, which go from fine to coarse; none if it is none."""
    try:
        return [str(level["path"]) for level in _attributes(group)[0]["multiscales"][0]["datasets"]]
    except _MALFORMED:
        return []


def images(group: Path) -> list[str]:
    """Return the images in a group: itself, a converted file's series, or the fields of a plate."""
    if levels(group):
        return [""]
    is_group = (group / ".zgroup").is_file() or _metadata(group).get("node_type") == "group"
    inner = (
        sorted(filter(Path.is_dir, group.iterdir()), key=lambda p: (len(p.name), p.name))
        if is_group
        else []
    )
    return [f"{path.name}/{image}".rstrip("/") for path in inner for image in images(path)]


def _metadata(group: Path) -> Any:
    file = group / "zarr.json"
    return json.loads(file.read_bytes()) if os.path.isfile(file) else {}


def _attributes(group: Path) -> tuple[Any, dict[str, Any]]:
    """Return OME's attributes, which are under "ome" from version 0.5, and any beside them."""
    attributes = _metadata(group).get("attributes", {})
    if not attributes and os.path.isfile(group / ".zattrs"):
        attributes = json.loads((group / ".zattrs").read_bytes())
    return (attributes.pop("ome"), attributes) if "ome" in attributes else (attributes, {})


def _image(group: Path, image: Any, level: Any, ndim: int) -> Image:
    # Versions before 0.3 fix the axes, and 0.3 gives only their names.
    listed = "tczyx" if image.get("version") in ("0.1", "0.2") else image["axes"]
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in listed]
    if len(axes) != ndim:
        raise ValueError(f"it lists {len(axes)} axes for an array of {ndim}")
    scale, shift = [1.0] * ndim, [0.0] * ndim
    for owner in (level, image):  # the image's transformations apply to every level
        for step in owner.get("coordinateTransformations") or ():
            if step["type"] == "scale":
                scale = [a * b for a, b in zip(scale, step["scale"], strict=True)]
                shift = [a * b for a, b in zip(shift, step["scale"], strict=True)]
            elif step["type"] == "translation":
                shift = [a + b for a, b in zip(shift, step["translation"], strict=True)]
    own, foreign = _attributes(group)
    rest = {key: value for key, value in image.items() if key not in _OF_THE_LEVELS}
    beside = {key: value for key, value in own.items() if key not in ("multiscales", "version")}
    found = Image(axes, scale, shift, rest, beside, foreign, group)
    found.voxel  # noqa: B018, so that malformed axes fail here
    return found
