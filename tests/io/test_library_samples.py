"""The samples that pydicom, nibabel and astropy install: each is right, or refused with a cause.

The folders are listed directly, since the libraries' own helpers would download more.
"""

import re
from pathlib import Path

import astropy
import nibabel
import numpy as np
import pydicom
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from gputv._base.errors import FileError
from tests.io.trips import convert, read

pytestmark = pytest.mark.filterwarnings("ignore")


def installed(library, *patterns):
    folder = Path(library.__file__).parent
    found = sorted(path for pattern in patterns for path in folder.rglob(pattern))
    return pytest.mark.parametrize("path", found, ids=lambda path: path.name)


def read_unless(cause, path):
    """Return the dataset. If there is a cause for a refusal, check the refusal instead."""
    if cause is None:
        return read(path)
    with pytest.raises(FileError, match=cause):
        read(path)
    return None


DAMAGED_DICOM = {
    "MR_truncated.dcm": "truncated",
    "badVR.dcm": "damaged",
    "JPEG2000-embedded-sequence-delimiter.dcm": "damaged",
}


def dicom_values(path):
    image = pydicom.dcmread(path, force=True)
    if "TransferSyntaxUID" not in image.file_meta:
        image.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
    if image.PhotometricInterpretation == "PALETTE COLOR":
        return pydicom.pixels.apply_color_lut(image.pixel_array, image) >> 8
    values = pydicom.pixels.apply_modality_lut(image.pixel_array, image)
    return values * float(image.get("DoseGridScaling", 1))


@installed(pydicom, "test_files/*.dcm")
def test_pydicom(path):
    image, cause = pydicom.dcmread(path, force=True), DAMAGED_DICOM.get(path.name)
    if "PixelData" not in image:
        cause = "no pixels"
    elif not image.get("Rows"):
        cause = "cannot be read without Rows"
    elif image.get("Modality") == "SEG":
        cause = "segmentation"
    if (dataset := read_unless(cause, path)) is None:
        return
    convert(path, "out.dcm")
    assert_allclose(dicom_values("out.dcm"), dataset.data, rtol=1e-6)
    # Pillow, which pydicom decodes with, knows neither JPEG-LS nor 12-bit JPEG nor this file.
    if (
        path.name != "GDCMJ2K_TextGBR.dcm"
        and pydicom.pixels.get_decoder(image.file_meta.TransferSyntaxUID).is_available
        and image.BitsStored != 12
    ):
        assert_allclose(dataset.data, dicom_values(path), rtol=1e-6)


@pytest.mark.parametrize("name", ["RLE", "jp2klossless", "jpeg_ls_lossless", "bigendian"])
def test_lossless_encodings_of_one_image_agree(name):
    folder = Path(pydicom.__file__).parent / "data" / "test_files"
    plain = pydicom.dcmread(folder / "MR_small.dcm").pixel_array
    assert_array_equal(read(folder / f"MR_small_{name}.dcm").data, plain)


@installed(nibabel, "*.nii", "*.nii.gz", "*.hdr", "*.mgz", "*.REC")
def test_nibabel(path):
    causes = {r"\.hdr": r"\.img is missing", "dconn": "CIFTI", r"\.REC": "PAR/REC"}
    cause = next((cause for name, cause in causes.items() if re.search(name, path.name)), None)
    if (dataset := read_unless(cause, path)) is None:
        return
    target = "out" + "".join(path.suffixes)
    convert(path, target)
    before, after = nibabel.load(path), nibabel.load(target)
    assert_allclose(dataset.data, before.get_fdata(), rtol=1e-12)
    assert_array_equal(after.get_fdata(), before.get_fdata())
    assert_array_equal(after.affine, before.affine)
    assert after.get_data_dtype() == before.get_data_dtype()


@installed(astropy, "*.fits", "*.fits.gz")
def test_astropy(path):
    if path.name == "idcompspec.fits":  # a list of cards, as text
        read_unless("damaged FITS", path)
        return
    with fits.open(path) as hdus:
        images = [hdu.data for hdu in hdus if hdu.is_image and not isinstance(hdu, fits.GroupsHDU)]
        images = [np.array(data) for data in images if data is not None and data.size]
    if (dataset := read_unless(None if images else "no image HDU", path)) is None:
        return
    assert_allclose(dataset.data, images[0], rtol=1e-6)
    convert(path, "out.fits")
    with fits.open(path) as before, fits.open("out.fits") as after:
        for old, new in zip(before, after, strict=True):
            assert cards(new) == cards(old)
            if old.is_image:
                assert_array_equal(new.data, old.data)
            else:
                assert fits.HDUDiff(old, new).identical


def cards(hdu):
    """Leave out what is renewed, and what may go without saying."""
    ignored = {"", "HISTORY", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX"}
    ignored |= {"EXTEND", "PCOUNT", "GCOUNT"}
    hdu.verify("silentfix+ignore")
    found = {key: str(hdu.header[key]) for key in set(hdu.header) - ignored}
    return found | {key: hdu.header.get(key, usual) for key, usual in (("BSCALE", 1), ("BZERO", 0))}
