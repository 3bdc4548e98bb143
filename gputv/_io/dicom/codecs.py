"""A plug-in for pydicom that decodes JPEG, JPEG-LS and JPEG 2000 with imagecodecs.

Archives mostly use lossless JPEG, which pydicom cannot decode with Pillow alone.
"""

from typing import Any

from gputv._base.errors import FileError
from gputv._io.extras import require

_ROOT = "1.2.840.10008.1.2.4."
_CODECS = {
    **{_ROOT + end: "jpeg8" for end in ("51", "57", "70")},  # 12 bits, and lossless
    **{_ROOT + end: "jpegls" for end in ("80", "81")},
    **{_ROOT + end: "jpeg2k" for end in ("90", "91", "201", "202", "203")},
}


def decoder(syntax: Any) -> Any:
    """Return pydicom's decoder for a transfer syntax, or one of our own: its table is shared."""
    pixels = require("pydicom.pixels", "io", "reading DICOM")
    if syntax in _CODECS:
        require("imagecodecs", "io", f"decoding {syntax.name}")
        found = pixels.decoders.base.Decoder(syntax)
        found.add_plugin("imagecodecs", (__name__, "decode_frame"))
        return found
    try:
        found = pixels.get_decoder(syntax)
    except NotImplementedError:
        raise FileError(f"its pixels are in {syntax.name}, which pydicom cannot decode") from None
    if not found.is_available:
        needs = "; ".join(found.missing_dependencies)
        raise FileError(f"pydicom needs a plug-in to decode {syntax.name}: {needs}")
    return found


def is_available(syntax: str) -> bool:
    return syntax in _CODECS


def decode_frame(content: bytes, runner: Any) -> bytes:
    codecs, name = require("imagecodecs", "io", "decoding"), _CODECS[runner.transfer_syntax]
    # The colours stay as they are stored, since pydicom converts them.
    as_stored = {"colorspace": "RGB", "outcolorspace": "RGB"}
    is_colour_jpeg = name == "jpeg8" and runner.samples_per_pixel == 3
    frame = getattr(codecs, f"{name}_decode")(content, **(as_stored if is_colour_jpeg else {}))
    if runner.samples_per_pixel > 1:
        runner.set_option("planar_configuration", int(frame.shape[-1] != runner.samples_per_pixel))
    return bytes(frame.astype(f"<u{runner.bits_allocated // 8}").tobytes())
