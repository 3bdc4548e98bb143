"""OME-Zarr: the axes and the voxel size that a group's ``multiscales`` gives one of its arrays."""

import json
import os
from pathlib import Path
from typing import Any

from gputv._base.errors import warn
from gputv._io import dimensions
from gputv._io.calibration import Voxel
from gputv._io.dataset import FileWarning

_DEEPEST = 3  # levels of an array below its group; "0" and "scale0/image" are usual
_TYPES = {"time": "T", "channel": "C", "space": "Q"}


def describe(path: Path, ndim: int) -> tuple[str, Voxel] | None:
    """Return the letters and the voxel size of an array, if a group lists it."""
    for array in dict.fromkeys([Path(os.path.abspath(path)), path.resolve()]):
        for group in array.parents[:_DEEPEST]:
            try:
                for image in _multiscales(group):
                    for level in image["datasets"]:
                        if group / level["path"] == array:
                            return _geometry(image, level, ndim)
            except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
                warn(
                    f"the OME metadata of the group {group.name} is not understood ({error!r}): "
                    "check the axes, and see --axes and --spacing",
                    FileWarning,
                )
                return None
    return None


def _multiscales(group: Path) -> Any:
    attributes = {}
    if os.path.isfile(group / "zarr.json"):
        attributes = json.loads((group / "zarr.json").read_bytes()).get("attributes", {})
    elif os.path.isfile(group / ".zattrs"):
        attributes = json.loads((group / ".zattrs").read_bytes())
    return attributes.get("ome", attributes).get("multiscales", [])  # under "ome" from 0.5


def _geometry(image: Any, level: Any, ndim: int) -> tuple[str, Voxel]:
    # Versions before 0.3 fix the axes, and 0.3 gives only their names.
    listed = "tczyx" if image.get("version") in ("0.1", "0.2") else image["axes"]
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in listed]
    if len(axes) != ndim:
        raise ValueError(f"it lists {len(axes)} axes for an array of {ndim}")
    letters, scale = _letters(axes), [1.0] * ndim
    for owner in (level, image):  # the image's transformations apply to every level
        for step in owner.get("coordinateTransformations") or ():
            if step["type"] == "scale":
                scale = [a * b for a, b in zip(scale, step["scale"], strict=True)]
    lengths = {
        letter: (scale[k], axes[k].get("unit"))
        for k, letter in enumerate(letters)
        if letter in "XYZ"
    }
    return letters, Voxel() if set(lengths.values()) <= {(1, None)} else Voxel.of(**lengths)


def _letters(axes: list[dict[str, Any]]) -> str:
    """The type counts for more than the name. Space of other names takes X, Y, Z from the last."""
    found = []
    for axis in axes:
        named, typed = dimensions.letters([axis["name"]]), _TYPES.get(axis.get("type", ""))
        if typed is None:
            found.append(dimensions.BATCH if named == "Q" else named)
        else:
            found.append(named if typed == "Q" and named in "XYZ" else typed)
    free = [letter for letter in "ZYX" if letter not in found]
    return "".join(free.pop() if a == "Q" and free else a for a in reversed(found))[::-1]
