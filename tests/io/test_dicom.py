import os
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from pydicom.encaps import encapsulate

import gputv
from tests.cli.running import fail, succeed
from tests.io.trips import convert, noise, read

SAMPLES = Path(pydicom.__file__).parent / "data" / "test_files"
STORED = noise((5, 6, 8), "uint16") // 32 + 100
SAGITTAL = [0, 1, 0, 0, 0, -1]  # whose normal is -x


def item(**attributes):
    made = pydicom.Dataset()
    made.update(attributes)
    return made


def image(name, stored=STORED[0], syntax=pydicom.uid.ExplicitVRLittleEndian, **attributes):
    made = item(
        SOPClassUID=pydicom.uid.CTImageStorage,
        StudyInstanceUID="1.2.3",
        SeriesInstanceUID="1.2.3.4",
        FrameOfReferenceUID="1.2.3.9",
        PatientName="Müller^Anna",
        SpecificCharacterSet="ISO_IR 100",
        Modality="CT",
        ImageType=["ORIGINAL", "PRIMARY", "AXIAL"],
        SeriesNumber=2,
        PixelSpacing=[0.5, 1],
        RescaleSlope=1,
        RescaleIntercept=-1024,
    )
    made.set_pixel_data(stored, "MONOCHROME2", 12)
    made.file_meta.TransferSyntaxUID = syntax
    made.update(attributes)
    made.save_as(name, enforce_file_format=True)
    return made


def series(folder="ct", heights=(0, 2, 4, 6, 8), names="c a e b d", **attributes):
    """Neither the names nor the instance numbers follow the positions."""
    os.makedirs(folder, exist_ok=True)
    for k, (height, name) in enumerate(zip(heights, names.split(), strict=True)):
        place = {"ImagePositionPatient": [10 - height, 20, 30], "ImageOrientationPatient": SAGITTAL}
        image(f"{folder}/{name}", STORED[k], InstanceNumber=9 - k, **place | attributes)


def test_a_series_is_ordered_and_spaced_by_position_and_becomes_a_new_one():
    series()
    (record,) = succeed("denoise ct out --stack --weight 200 --json").records
    assert (record["spacing"], record["warnings"]) == ([4, 1, 2], [])
    exact = gputv.denoise(STORED - 1024.0, 200, spacing=(4, 1, 2))
    old, new = ([pydicom.dcmread(f"{f}/{name}") for name in "caebd"] for f in ("ct", "out"))
    values = [pydicom.pixels.apply_modality_lut(one.pixel_array, one) for one in new]
    assert_allclose(values, exact, atol=0.5 + 4 * record["error_bound"])
    assert len({one.SOPInstanceUID for one in old + new}) == 10
    (uid,) = {one.SeriesInstanceUID for one in new}
    assert uid.is_valid
    assert uid != "1.2.3.4"
    for before, after in zip(old, new, strict=True):
        assert after.ImageType == ["DERIVED", "SECONDARY", "AXIAL"]
        assert after.file_meta.MediaStorageSOPInstanceUID == after.SOPInstanceUID
        assert after.SourceImageSequence[0].ReferencedSOPInstanceUID == before.SOPInstanceUID
        assert (after.SeriesNumber, after.SeriesDescription) == (1002, "gputv denoise")
        assert "--weight 200" in after.DerivationDescription
        changed = {element.keyword for element in before if after[element.tag] != element}
        assert changed == {
            "ImageType",
            "SOPInstanceUID",
            "SeriesInstanceUID",
            "SeriesNumber",
            "PixelData",
        }


def test_files_solved_one_by_one_still_meet_in_one_series_for_each_run():
    series()
    for folder in ("first", "second"):
        succeed(f"denoise ct {folder} --weight 0")
    uids = [
        {pydicom.dcmread(f).SeriesInstanceUID for f in Path(p).iterdir()}
        for p in ("first", "second")
    ]
    assert [len(found) for found in (*uids, uids[0] | uids[1])] == [1, 1, 2]


@pytest.mark.parametrize("target", ["out.nii.gz", "out.mgz", "out.hdr"])
def test_a_voxel_lies_at_the_same_place_in_the_patient(target):
    series()
    succeed(f"denoise ct {target} --stack --weight 0")
    volume = nibabel.load(target)
    assert_array_equal(np.asarray(volume.dataobj).T, STORED - 1024.0)
    left, back, up = 10 - 2 * 3, 20 + 1 * 7, 30 - 0.5 * 4  # of column 7, row 4, slice 3
    assert_allclose(volume.affine @ [7, 4, 3, 1], [-left, -back, up, 1], atol=1e-5)


def test_each_slice_has_its_own_slope():
    series(Modality="PT")
    place = {"ImagePositionPatient": [10, 20, 30], "ImageOrientationPatient": SAGITTAL}
    image("ct/c", Modality="PT", RescaleSlope=0.25, RescaleIntercept=0, **place)
    succeed("denoise ct out.npy --stack --weight 0")
    assert_array_equal(np.load("out.npy")[:2], [STORED[0] / 4, STORED[1] - 1024.0])
    succeed("denoise ct out --stack --weight 0 --chunks auto")
    after = pydicom.dcmread("out/c")
    assert_array_equal(after.pixel_array, STORED[0])
    assert after.ImageType[:2] == ["DERIVED", "PRIMARY"]


def test_several_series_are_listed_and_one_is_chosen():
    series(SeriesDescription="thin")
    series(names="f g", heights=(0, 3), SeriesInstanceUID="1.2.3.5", SeriesNumber=10)
    Path("ct/report").write_bytes((SAMPLES / "test-SR.dcm").read_bytes())
    listed = (
        "2 DICOM series (0: CT thin with 5 files; 1: CT with 2 files): choose one with --series"
    )
    assert listed in fail("denoise ct out --stack")
    succeed("denoise ct out --stack --weight 0 --series 1")
    assert sorted(os.listdir("out")) == ["f", "g"]
    assert "skipped" in succeed("denoise ct out --stack --series 1.2.3.5 --skip-existing").out
    succeed("denoise ct out --stack --weight 0 --series 0")


def test_gaps_repeats_and_strays_are_noticed():
    series("gap", heights=(0, 2, 4, 8, 10))
    assert "2 to 4 mm apart" in succeed("denoise gap gap.npy --stack --weight 0").err
    series("echoes", heights=(0, 2, 0, 2), names="a b c d")
    (record,) = succeed("denoise echoes echoes.npy --stack --weight 0 --json").records
    assert (record["shape"], record["axes"]) == ([2, 2, 6, 8], [1, 2, 3])
    series("twice", heights=(0, 2, 2, 4, 6))
    assert "but not these: e, a" in fail("denoise twice out.npy --stack")
    series()
    image("ct/scout", ImagePositionPatient=[0, 0, 0], ImageOrientationPatient=[1, 0, 0, 0, 1, 0])
    assert "not parallel to the others: scout" in fail("denoise ct out.npy --stack")
    Path("ct/scout").write_bytes(Path("ct/a").read_bytes()[:-20])
    assert "scout: truncated" in fail("denoise ct/b ct/scout out.npy --stack")


def test_enhanced_frames_are_ordered_and_rescaled_each_by_itself():
    heights, slopes = (6, 0, 3), (1, 2, 0.5)
    frames = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[0, 0, height])],
            PixelValueTransformationSequence=[item(RescaleSlope=slope, RescaleIntercept=0)],
            CTImageFrameTypeSequence=[item(FrameType=["ORIGINAL", "PRIMARY", "VOLUME", "NONE"])],
        )
        for height, slope in zip(heights, slopes, strict=True)
    ]
    shared = item(PlaneOrientationSequence=[item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])])
    groups = {
        "PerFrameFunctionalGroupsSequence": frames,
        "SharedFunctionalGroupsSequence": [shared],
    }
    image("in.dcm", STORED[:3], **groups)
    dataset = read("in.dcm")
    assert (dataset.axes, dataset.voxel.relative("ZYX")) == ("ZYX", (6, 1, 2))
    assert_array_equal(dataset.data, [STORED[1] * 2, STORED[2] / 2, STORED[0]])
    convert("in.dcm", "out.dcm", add=2)
    after = pydicom.dcmread("out.dcm")
    assert_array_equal(after.pixel_array, STORED[:3] + np.reshape([2, 1, 4], (3, 1, 1)))
    types = {tuple(e.value[:2]) for e in after.iterall() if e.keyword in ("FrameType", "ImageType")}
    assert types == {("DERIVED", "PRIMARY")}
    assert after.SharedFunctionalGroupsSequence[0].DerivationImageSequence


def test_frames_without_positions_are_a_film():
    image("in.dcm", STORED)
    assert read("in.dcm").axes == "TYX"


def test_nothing_stale_is_said_about_the_new_pixels():
    icon = item(Rows=1, Columns=2, BitsAllocated=8, PixelData=b"ab")
    made = image("in.dcm", IconImageSequence=[icon], HistogramSequence=[item(HistogramBinWidth=1)])
    for keyword in ("SmallestImagePixelValue", "LargestPixelValueInSeries", "PixelPaddingValue"):
        made.add_new(keyword, "US", int(STORED[0, 0, 0]))
    block = made.private_block(9, "a vendor", create=True)
    block.add_new(0x10, "SQ", [icon])
    block.add_new(0x11, "LO", "b-value")
    made.save_as("in.dcm", enforce_file_format=True)
    assert "clipped to the bits" in convert("in.dcm", "out.dcm", add=3000)[0]
    after = pydicom.dcmread("out.dcm")
    gone = {element.tag for element in made} - {element.tag for element in after}
    assert gone == {0x00280106, 0x00280109, 0x00880200, 0x00603000, 0x00091010}
    expected = np.where(STORED[0] == STORED[0, 0, 0], STORED[0], np.minimum(STORED[0] + 3000, 4095))
    assert_array_equal(after.pixel_array, expected)


@pytest.mark.parametrize("name", ["in.tif", "in.dcm", "IM0001", "1.2.840.7"])
def test_it_is_known_by_content_even_behind_a_tiff_header(name):
    tifffile.imwrite("thumbnail.tif", np.zeros((2, 2), np.uint8))
    made = image(name, RescaleSlope=2)
    made.preamble = Path("thumbnail.tif").read_bytes()[:128]
    made.save_as(name, enforce_file_format=True)
    dataset = read(name)
    assert_array_equal(dataset.data, STORED[0] * 2.0 - 1024)
    assert dataset.voxel.sizes == {"X": 1, "Y": 0.5}
    succeed(f"denoise {name} out/ --weight 0")
    if name == "in.tif":
        assert_array_equal(tifffile.imread("out/in.tif"), dataset.data)
    else:
        assert pydicom.dcmread(f"out/{name}").preamble == bytes(128)


def test_an_old_file_without_a_preamble_is_known_too():
    made = image("in.dcm")
    pydicom.dcmwrite("IM1", pydicom.Dataset(made), implicit_vr=True)
    assert_array_equal(read("IM1").data, STORED[0] - 1024.0)


def test_lossless_jpeg_is_decoded():
    packed = imagecodecs.jpeg8_encode(STORED[0], lossless=True, bitspersample=12)
    image("in.dcm", syntax=pydicom.uid.JPEGLosslessSV1, PixelData=encapsulate([packed]))
    convert("in.dcm", "out.dcm")
    after = pydicom.dcmread("out.dcm")
    assert_array_equal(after.pixel_array, STORED[0])
    assert "LossyImageCompression" not in after


def test_what_dicom_cannot_take_is_refused():
    series()
    np.save("in.npy", STORED)
    assert "written only from one" in fail("denoise in.npy out.dcm")
    assert "a series as a folder" in fail("denoise ct out.dcm --stack")
    assert "keeps its stored type" in fail("denoise ct out --stack --dtype float32")
    assert "no known format" in fail("denoise ct/a out.gif")
    succeed("decompose ct/a out.dcm --weight 5 --texture-weight 5 --max-iter 20")
    assert tifffile.imread("out.texture.tif").shape == (6, 8)
