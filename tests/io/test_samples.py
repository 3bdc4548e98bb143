import numpy as np
import pytest

from gputv._io.samples import cast, cast_and_report


def test_rounds_to_nearest_and_never_wraps():
    values = np.array([-3, 0.4, 0.6, 254.7, 300], np.float32)
    with pytest.warns(UserWarning, match="2 values were clipped"):
        assert cast_and_report(values, np.dtype("uint8")).tolist() == [0, 0, 1, 255, 255]


@pytest.mark.parametrize("dtype", ["int32", "uint32", "int64", "uint64"])
@pytest.mark.parametrize("source", ["float32", "float64"])
def test_wide_integers_saturate(dtype, source):
    low, high = cast(np.array([-1e30, 1e30], source), dtype).tolist()
    assert low == np.iinfo(dtype).min
    assert high == pytest.approx(np.iinfo(dtype).max, rel=1e-15)


def test_narrow_floats_stay_finite():
    assert cast(np.array([1e6]), "float16").tolist() == [65504]


@pytest.mark.parametrize("value", [np.nan, 1j])
def test_what_an_integer_cannot_hold_is_refused(value):
    with pytest.raises(ValueError, match="cannot be stored as uint8"):
        cast(np.array([value]), "uint8")
