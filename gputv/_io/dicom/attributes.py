"""A file's attributes, wherever the standard lets them stand."""

from pathlib import Path
from typing import Any

import numpy as np

from gputv._io.extras import require

PIXEL_KEYWORDS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_DEFERRED = 1024  # bytes; longer values, and so the pixels, are read only when they are asked for


def parse(path: Path) -> Any:
    """Return a file's attributes. Old files have no preamble, and name no transfer syntax."""
    pydicom = require("pydicom", "io", "reading DICOM")
    image = pydicom.dcmread(path, defer_size=_DEFERRED, force=True)
    if not image.file_meta.get("TransferSyntaxUID"):
        uid, (is_implicit, is_little) = pydicom.uid, image.original_encoding
        explicit = uid.ExplicitVRLittleEndian if is_little else uid.ExplicitVRBigEndian
        image.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if is_implicit else explicit
    return image


def pixel_keyword(image: Any) -> str | None:
    return next((keyword for keyword in PIXEL_KEYWORDS if keyword in image), None)


def frame_count(image: Any) -> int:
    return int(image.get("NumberOfFrames") or 1)


def numbers(image: Any, keyword: str, group: str = "", frame: int = 0) -> list[float]:
    """Return an attribute's numbers. An enhanced image has them in a functional `group`."""
    owners = [image]
    for name, index in (("Shared", 0), ("PerFrame", frame)) if group else ():
        items = image.get(f"{name}FunctionalGroupsSequence") or ()
        if index < len(items):
            owners += items[index].get(group) or ()
    for owner in reversed(owners):
        if (value := owner.get(keyword)) not in (None, ""):
            return [float(item) for item in np.ravel(value)]
    return []
