import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

import gputv
from tests.cli.running import fail, succeed
from tests.io.trips import convert, noise, read

SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 83.6, "CRVAL2": 22.0}
SKY |= {"CRPIX1": 3.0, "CRPIX2": 4.0, "CDELT1": -1e-4, "CDELT2": 2e-4, "OBJECT": "Crab"}


@pytest.mark.parametrize("suffix", [".fits", ".fits.gz"])
@pytest.mark.parametrize("dtype", ["uint8", "int8", "int16", "uint16", "uint32", "float32"])
def test_round_trip_keeps_type_header_wcs_and_other_hdus(dtype, suffix):
    data = noise((5, 7), dtype)
    table = fits.BinTableHDU.from_columns([fits.Column("a", "J", array=[1, 2])])
    image = fits.ImageHDU(data, fits.Header(SKY), "SCI")
    fits.HDUList([fits.PrimaryHDU(), image, table]).writeto("in" + suffix, checksum=True)
    assert read("in" + suffix).voxel.relative("YX") == (2, 1)
    assert convert("in" + suffix, "out" + suffix) == []
    with fits.open("out" + suffix) as after, fits.open("in" + suffix) as before:
        assert [hdu.verify_checksum() for hdu in after] == [1, 1, 1]
        assert after["SCI"].data.dtype.name == dtype
        assert_array_equal(after["SCI"].data, data)
        assert WCS(after[1].header).wcs.compare(WCS(before[1].header).wcs)
        assert (after[1].header["OBJECT"], after[2].data["a"].tolist()) == ("Crab", [1, 2])
        assert "gputv" in after[1].header["HISTORY"][0]
    convert("in" + suffix, "out.npy")
    assert_array_equal(np.load("out.npy"), data)
    convert("out.npy", "new" + suffix)
    assert_array_equal(fits.getdata("new" + suffix), data)


def test_scaled_and_blank_pixels():
    hdu = fits.PrimaryHDU(np.array([[-32768, 2], [4, 6]], np.int16))
    hdu.header.update(BSCALE=0.5, BZERO=100, BLANK=-32768, DATAMIN=101, DATAMAX=103)
    hdu.writeto("in.fits")
    assert_array_equal(read("in.fits").data, [[np.nan, 101], [102, 103]])
    convert("in.fits", "out.fits", add=1)
    with fits.open("out.fits", do_not_scale_image_data=True) as (after,):
        assert after.data.tolist() == [[-32768, 4], [6, 8]]
        keys = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX")
        assert [after.header[key] for key in keys] == [0.5, 100, -32768, 102, 104]
    for dtype in ("float32", "int16"):
        convert("in.fits", "other.fits", dtype)
        assert_array_equal(fits.getdata("other.fits"), [[np.nan, 101], [102, 103]])


def test_nan_is_kept_unless_the_flag_says_otherwise():
    data = noise((8, 9), "float32")
    data[2:4, 3] = np.nan
    fits.writeto("in.fits", data)
    filled = gputv.denoise(data, 0.5, nan="inpaint")
    for target in ("kept.fits", "kept.zarr", "kept.tif"):
        succeed(f"denoise in.fits {target} --weight 0.5")
        assert_allclose(read(target).data, np.where(np.isnan(data), np.nan, filled), atol=0.02)
    succeed("denoise in.fits filled.fits --weight 0.5 --nan inpaint")
    assert_allclose(fits.getdata("filled.fits"), filled, atol=1e-6)
    assert "2 NaN" in fail("denoise in.fits out.fits --nan raise")


def test_series_counts_all_hdus_or_takes_a_name():
    images = [fits.ImageHDU(np.full((3, 4), k), name=name) for k, name in enumerate(["SCI", "ERR"])]
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto("in.fits")
    assert "only HDU 1 of its 2 images" in convert("in.fits", "out.npy")[0]
    assert [read("in.fits", series=series).data[0, 0] for series in (1, 2, "err")] == [0, 1, 1]
    assert "HDU 0 is no image: --series takes 1, 2" in fail("denoise in.fits o.npy --series 0")


@pytest.mark.parametrize("dtype", ["int16", "uint16", "float32"])
def test_tile_compression_stays_and_rounds_nothing(dtype):
    fits.CompImageHDU(np.zeros((20, 30), dtype), fits.Header(SKY)).writeto("in.fits.fz")
    convert("in.fits.fz", "out.fits.fz", add=noise((20, 30), dtype))
    with fits.open("out.fits.fz") as after:
        assert isinstance(after[1], fits.CompImageHDU)
        assert_array_equal(after[1].data, noise((20, 30), dtype))


def test_the_planes_of_a_spectral_cube_are_a_batch():
    cards = SKY | {"CTYPE3": "FREQ-LSR", "CDELT3": 1e6, "CTYPE4": "STOKES"}
    fits.writeto("in.fits", noise((1, 3, 5, 7), "float32"), fits.Header(cards))
    assert read("in.fits").axes == "ICYX"
    assert convert("in.fits", "out.tif") == ["out.tif does not keep the FITS header and its WCS"]
    assert_array_equal(tifffile.imread("out.tif"), noise((3, 5, 7), "float32"))
