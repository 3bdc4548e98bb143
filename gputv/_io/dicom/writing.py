"""Writing a DICOM image that is derived from its source: a new instance in a new series."""

import datetime
import uuid
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from gputv._base.errors import FileError, warn
from gputv._io.dataset import Dataset, Origin
from gputv._io.dicom.attributes import PIXEL_KEYWORDS, parse, pixel_keyword
from gputv._io.dicom.reading import Header
from gputv._io.extras import require

# What describes the old pixels or their encoding, or vouches for the old instance
_STALE = {
    *(
        f"{end}{what}"
        for end in ("Smallest", "Largest")
        for what in ("ImagePixelValue", "PixelValueInSeries", "ImagePixelValueInPlane")
    ),
    *("IconImageSequence", "HistogramSequence", "DVHSequence", "DVHNormalizationPoint"),
    *("DVHNormalizationDoseValue", "ExtendedOffsetTable", "ExtendedOffsetTableLengths"),
    *("EncapsulatedPixelDataValueTotalLength", "PixelDataProviderURL", "LengthToEnd"),
    *("DigitalSignaturesSequence", "MACParametersSequence", "DataSetTrailingPadding"),
    *("InstanceCreatorUID", "InstanceCoercionDateTime", "SOPInstanceStatus"),
    *("SOPAuthorizationDateTime", "SOPAuthorizationComment"),
    *("AuthorizationEquipmentCertificationNumber", "DerivationImageSequence"),
}
_RENEWED = ("SeriesInstanceUID", "ConcatenationUID", "SOPInstanceUIDOfConcatenationSource")
_ALWAYS_PRIMARY = ("PT", "NM")  # modalities whose images, like enhanced ones, allow no SECONDARY
_LOSSY = {"50": "ISO_10918_1", "51": "ISO_10918_1", "81": "ISO_14495_1"}  # by the syntax's end
_SERIES_STEP = 1000  # added to the series' number, which sorts it after the scanner's own
_WORD_BYTES = {"OW": 2, "OF": 4, "OL": 4, "OD": 8, "OV": 8}
_SMOOTHING, _SHARPENING = ("113087", "Smoothing"), ("113086", "Edge enhancement")
_SOURCE = "121322", "Source image for image processing operation"


def prepare(dataset: Dataset, name: str) -> Dataset:
    if not isinstance(dataset.header, Header):
        raise FileError(
            "a DICOM file is written only from one, and a series as a folder: write .nii or .tif"
        )
    if dataset.converted:
        raise FileError("DICOM keeps its stored type: for --dtype, write .nii or .tif")
    return dataset


def write(stream: BinaryIO, dataset: Dataset, name: str) -> None:
    pydicom, header = require("pydicom", "io", "writing DICOM"), dataset.header
    image = parse(header.path)
    keyword, syntax = pixel_keyword(image), image.file_meta.TransferSyntaxUID
    _clean(image, swap=not syntax.is_little_endian)
    _set_pixels(image, keyword, _frames(dataset, header))
    if syntax.is_compressed and (method := _LOSSY.get(syntax.rpartition(".")[2])):
        image.LossyImageCompression = "01"  # the loss stays, though the new file is uncompressed
        image.LossyImageCompressionMethod = image.get("LossyImageCompressionMethod") or method
    _derive(pydicom, image, dataset.origin)
    # A new preamble, since the old one may be a TIFF header that points at the old pixels.
    derived = pydicom.Dataset(image)
    derived.file_meta = pydicom.dataset.FileMetaDataset()
    derived.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    derived.save_as(stream, enforce_file_format=True)


def _frames(dataset: Dataset, header: Header) -> NDArray[Any]:
    """Return the stored numbers, in the order of the source's frames."""
    data, clipped = dataset.data, 0
    frames = np.empty(
        (header.order.size, *data.shape[header.order.ndim :]), header.rescales[0].stored
    )
    for at, frame in np.ndenumerate(header.order):
        numbers = header.rescales[frame].numbers(data[at])
        frames[frame] = np.clip(numbers, *header.span) if header.span else numbers
        clipped += int(np.count_nonzero(frames[frame] != numbers)) if header.span else 0
    if clipped:
        warn(f"{clipped} values were clipped to the bits that the image stores")
    return frames


def _clean(image: Any, swap: bool) -> None:
    """Remove the pixels and what is stale, at any depth. An item with pixels is an icon."""
    for tag in list(image.keys()):
        if tag.group == 0x7FE0 and tag.element in (0x08, 0x09, 0x10):
            del image[tag]  # without reading them
            continue
        element = image[tag]
        items = element.value if element.VR == "SQ" else ()
        has_icon = any(keyword in item for item in items for keyword in PIXEL_KEYWORDS)
        if element.keyword in _STALE or has_icon or tag.group in (0, 2):
            del image[tag]
        elif swap and element.VR in _WORD_BYTES and element.value:
            words = np.frombuffer(element.value, f"u{_WORD_BYTES[element.VR]}")
            element.value = words.byteswap().tobytes()
        else:
            for item in items:
                _clean(item, swap)


def _set_pixels(image: Any, keyword: str | None, frames: NDArray[Any]) -> None:
    if image.PhotometricInterpretation == "PALETTE COLOR":
        for element in [e for e in image if "PaletteColorLookupTable" in e.keyword]:
            del image[element.tag]
        image.BitsAllocated, image.BitsStored, image.HighBit, image.PixelRepresentation = 8, 8, 7, 0
        if "UltrasoundColorDataPresent" in image:
            image.UltrasoundColorDataPresent = 1
    if frames.ndim == 4:
        image.PhotometricInterpretation, image.SamplesPerPixel = "RGB", 3
        image.PlanarConfiguration = 0
    size = frames.dtype.itemsize
    words = {4: "OF", 8: "OD"}[size] if frames.dtype.kind == "f" else "OB" if size == 1 else "OW"
    image.add_new(keyword, words, frames.tobytes() + b"\0" * (frames.nbytes % 2))


def _derive(pydicom: Any, image: Any, origin: Origin) -> None:
    def item(**attributes: Any) -> Any:
        made = pydicom.Dataset()
        made.update(attributes)
        return made

    def code(value: str, meaning: str) -> Any:
        return item(CodeValue=value, CodingSchemeDesignator="DCM", CodeMeaning=meaning)

    image.SOPClassUID = image.get("SOPClassUID") or pydicom.uid.SecondaryCaptureImageStorage
    instance = {
        "ReferencedSOPClassUID": image.SOPClassUID,
        "ReferencedSOPInstanceUID": image.get("SOPInstanceUID"),
    }
    source = item(
        **instance, SpatialLocationsPreserved="YES", PurposeOfReferenceCodeSequence=[code(*_SOURCE)]
    )
    step = code(*(_SHARPENING if origin.command == "deconvolve" else _SMOOTHING))
    description = "; ".join(filter(None, [image.get("DerivationDescription"), origin.text]))[-1024:]
    is_enhanced = "PerFrameFunctionalGroupsSequence" in image
    if is_enhanced:
        image.SharedFunctionalGroupsSequence = image.get("SharedFunctionalGroupsSequence") or [
            item()
        ]
        image.SharedFunctionalGroupsSequence[0].DerivationImageSequence = [
            item(
                DerivationDescription=description,
                DerivationCodeSequence=[step],
                SourceImageSequence=[source],
            )
        ]
        series = item(
            SeriesInstanceUID=image.get("SeriesInstanceUID"),
            ReferencedSOPSequence=[item(**instance)],
        )
        image.SourceImageEvidenceSequence = [
            item(StudyInstanceUID=image.get("StudyInstanceUID"), ReferencedSeriesSequence=[series])
        ]
        image.pop("SourceImageSequence", None)
    else:
        image.DerivationDescription = description
        image.SourceImageSequence = [source] if image.get("SOPInstanceUID") else []
        image.DerivationCodeSequence = [*image.get("DerivationCodeSequence", ()), step]

    stays_primary = is_enhanced or image.get("Modality") in _ALWAYS_PRIMARY
    image.ImageType = image.get("ImageType") or "DERIVED"
    for element in image.iterall():
        if element.keyword in ("ImageType", "FrameType"):
            rest = list(element.value)[2:] if element.VM > 1 else []
            element.value = ["DERIVED", "PRIMARY" if stays_primary else "SECONDARY", *rest]

    # The files that one run makes from one series must meet in one new series.
    image.SeriesInstanceUID = image.get("SeriesInstanceUID")
    for keyword in filter(image.__contains__, _RENEWED):
        image[keyword].value = f"2.25.{uuid.uuid5(origin.run, str(image.get(keyword))).int}"
    image.SOPInstanceUID = f"2.25.{uuid.uuid4().int}"
    image.SeriesNumber = (int(image.get("SeriesNumber") or 0) + _SERIES_STEP) % 2**31
    mark = f"gputv {origin.command}".strip()
    image.SeriesDescription = (
        f"{str(image.get('SeriesDescription') or '')[: 63 - len(mark)]} {mark}".strip()
    )
    now = datetime.datetime.now()
    image.InstanceCreationDate, image.InstanceCreationTime = f"{now:%Y%m%d}", f"{now:%H%M%S}"
