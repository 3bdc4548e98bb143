"""Inpainting, against CVXPY and closed forms."""

import cvxpy as cp
import numpy as np
import pytest
from skimage.data import camera

import gputv
from tests.oracle import variation


def holed(shape, share=0.3):
    rng = np.random.default_rng(0)
    return rng.uniform(3, 9, shape), rng.random(shape) < share


def assert_least(answer, data, missing, channels=1, **grid):
    """The known values are kept, and no filling has less variation."""
    np.testing.assert_array_equal(answer[~missing], data[~missing])
    u = cp.Variable((data.size // channels, channels))
    known = np.nonzero(~missing.reshape(u.shape))
    total = variation(u, data.shape[:-1] if channels > 1 else data.shape, **grid)
    least = cp.Problem(cp.Minimize(total), [u[known] == data.reshape(u.shape)[known]]).solve()
    u.value = answer.reshape(u.shape)
    assert total.value == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("tv", ["isotropic", "anisotropic", "upwind", "symmetric"])
@pytest.mark.parametrize(
    ("boundary", "hole"),
    [
        ("neumann", np.s_[:2, 3:5]),
        ("periodic", np.s_[::8, 3:5]),
        ("dirichlet", np.s_[4:6, :2]),
    ],
)
def test_reaches_the_least_variation(tv, boundary, hole):
    data, missing = holed((9, 8), 0)
    missing[hole] = True
    answer = gputv.inpaint(data, missing, tv=tv, boundary=boundary, gap_tol=1e-6)
    assert_least(answer, data, missing, tv=tv, boundary=boundary)


@pytest.mark.parametrize(
    ("shape", "options"), [((20,), {"huber": 0.5}), ((4, 3, 5), {"spacing": (300, 100, 100)})]
)
def test_signals_and_volumes(shape, options):
    data, missing = holed(shape)
    assert_least(gputv.inpaint(data, missing, gap_tol=1e-6, **options), data, missing, **options)


def test_channels_may_miss_different_elements():
    data, missing = holed((6, 5, 3), 0.1)
    answer = gputv.inpaint(data, missing, channel_axis=-1, gap_tol=1e-6)
    assert_least(answer, data, missing, channels=3)


@pytest.mark.parametrize("channel_axis", [0, 1, -1])
def test_the_mask_may_omit_the_channel_axis(channel_axis):
    data, missing = holed((5, 5, 5))[0], holed((5, 5))[1]
    full = np.broadcast_to(np.expand_dims(missing, channel_axis), data.shape)
    np.testing.assert_array_equal(
        gputv.inpaint(data, missing, channel_axis=channel_axis),
        gputv.inpaint(data, full, channel_axis=channel_axis),
    )


@pytest.mark.parametrize("dtype", ["f2", "f4", ">f4", "f8", "c8", "c16"])
def test_known_values_come_back_bit_for_bit(dtype):
    data, missing = holed((9, 9))
    data = (data**4).astype(dtype)
    data[0, :2], missing[0, :2] = (-0.0, 1e-7), False
    data[missing] = np.nan
    before = data.copy()
    answer = gputv.inpaint(data, missing)
    assert answer.dtype.type is data.dtype.type
    assert answer[~missing].astype(dtype).tobytes() == data[~missing].tobytes()
    assert np.isfinite(answer).all()
    assert data.tobytes() == before.tobytes()


def test_integers_give_floats_in_the_same_units():
    answer = gputv.inpaint(np.array([200, 0, 200], np.uint8), [False, True, False])
    np.testing.assert_array_equal(answer, np.full(3, 200, np.float32), strict=True)


def test_small_holes_in_a_large_busy_picture_are_filled_accurately():
    data = np.random.default_rng(0).uniform(0, 255, (300, 300)).astype(np.float32)
    missing = np.zeros(data.shape, bool)
    for corner, level in ((5, 10), (270, 240)):
        data[corner : corner + 20, corner : corner + 20] = level
        missing[corner + 4 : corner + 16, corner + 4 : corner + 16] = True
    np.testing.assert_allclose(gputv.inpaint(data, missing), data, atol=0.2)


def test_a_wide_hole_in_8_bit_data_converges():
    data, missing = camera()[100:208, 164:272], np.pad(np.ones((100, 100), bool), 4)
    answer = gputv.inpaint(data, missing)
    assert gputv.total_variation(answer) < gputv.total_variation(data) / 2


def test_each_item_of_a_batch_is_filled_by_itself():
    data = np.array([[1.0, np.nan, 1.0], [2.0, 3.0, 4.0], [np.inf, 7e9, 7e9]])
    answer = gputv.inpaint(data, ~np.isfinite(data), axes=1)
    np.testing.assert_allclose(answer, [[1, 1, 1], [2, 3, 4], [7e9] * 3])


def test_masked_elements_and_nan_can_join_the_mask():
    data, missing = holed((6, 6))
    expected = gputv.inpaint(data, missing)
    np.testing.assert_array_equal(gputv.inpaint(np.ma.array(data, mask=missing), False), expected)
    spoiled = np.where(missing, np.nan, data)
    np.testing.assert_array_equal(gputv.inpaint(spoiled, False, nan="inpaint"), expected)


@pytest.mark.parametrize("data", [np.arange(4.0), np.zeros((0, 3)), np.array(2.0)])
def test_nothing_missing_gives_a_copy(data):
    answer = gputv.inpaint(data, np.zeros(data.shape, bool))
    np.testing.assert_array_equal(answer, data, strict=True)
    assert not np.shares_memory(answer, data)


def test_every_backend(backend):
    data, missing = np.repeat([[2.0, 2.0, 2.0, 6.0]], 3, axis=0), np.zeros((3, 4), bool)
    missing[1, 1] = True
    for mask in (missing, backend.array(missing)):
        answer = gputv.inpaint(backend.array(data), mask, gap_tol=1e-3, **backend.options)
        np.testing.assert_allclose(backend.host(answer), data, atol=0.02)


@pytest.mark.parametrize(
    ("data", "missing", "error", "message"),
    [
        ([1, 2], [0, 1], TypeError, "missing must be boolean.*int64"),
        ([1, 2], None, TypeError, "missing must be boolean"),
        ([1, 2], [True] * 3, ValueError, r"missing must broadcast.*\(2,\).*\(3,\)"),
        ([1, 2], [True, True], ValueError, "nothing to fill it in from"),
        (2.0, True, ValueError, "nothing to fill it in from"),
        ([1, 2], [[True], False], ValueError, "missing must be a regular array"),
        ([np.nan, 2, 3], [False, False, True], ValueError, '1 NaN.*outside missing.*nan="inpaint"'),
    ],
)
def test_bad_input_is_named(data, missing, error, message):
    with pytest.raises(error, match=message):
        gputv.inpaint(data, missing)


@pytest.mark.parametrize("option", ["device", "method"])
def test_a_bad_option_is_named_even_if_nothing_is_missing(option):
    with pytest.raises(ValueError, match=f"{option} must be.*got 'fastest'"):
        gputv.inpaint([1, 2], False, **{option: "fastest"})


def test_ending_early_warns():
    with pytest.warns(gputv.ConvergenceWarning, match="max_iter=2"):
        gputv.inpaint(*holed((9, 9)), max_iter=2)
