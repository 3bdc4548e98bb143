"""Data as people have it, and arguments as people mistype them."""

import numpy as np
import pytest

import gputv
from tests.oracle import KINDS, exact, rms

IMAGE = np.random.default_rng(0).random((12, 13))


@pytest.mark.parametrize(
    ("given", "returned"),
    [("?", "f4"), ("u1", "f4"), ("i2", "f4"), (">u2", "f4"), ("i4", "f8"), ("u8", "f8"),
     ("f2", "f2"), ("f4", "f4"), ("f8", "f8"), ("g", "g"), ("c8", "c8"), ("c16", "c16")],
)  # fmt: skip
def test_dtypes_keep_their_units(given, returned):
    data = (IMAGE * 200 * (IMAGE > 0.3)).astype(given)
    weight = 0.1 * float(abs(data).max())
    result = gputv.solve(data, weight)
    assert result.x.dtype == returned
    assert result.x.flags.c_contiguous
    truth = gputv.solve(data.astype("c16"), weight, tol=1e-7 * weight)
    assert rms(result.x, truth.x) <= result.error_bound <= 0.01 * rms(data, result.x)


def test_lists_and_memmaps(tmp_path):
    np.save(tmp_path / "a.npy", IMAGE)
    for form in (IMAGE.tolist(), np.load(tmp_path / "a.npy", mmap_mode="r")):
        result = gputv.denoise(form, 0.1)
        assert type(result) is np.ndarray
        assert np.array_equal(result, gputv.denoise(IMAGE, 0.1))


def test_data_that_numpy_reads_needs_no_working_dlpack():
    class Column:
        """Like an Arrow array of booleans, or one with nulls."""

        def __array__(self, dtype=None, copy=None):
            return np.array([0.0, 1.0])

        def __dlpack__(self, **options):
            raise TypeError("DLPack cannot carry this")

    assert gputv.denoise(Column(), 0.25).tolist() == [0.25, 0.75]


@pytest.mark.parametrize("weight", [1e3, 0.5, 0.7, 1e300])
@pytest.mark.sampled(strict=3)
def test_two_values_meet_in_the_middle(backend, weight):
    result, x = backend.solve(np.array([0.0, 1.0]), weight, tol=1e-6)
    assert x == pytest.approx([0.5, 0.5], abs=1.5e-6)
    assert result.converged


@pytest.mark.parametrize("shape", [(0,), (0, 5), (3, 0, 2)])
def test_empty_data(shape):
    result = gputv.solve(np.zeros(shape, np.uint8), 1.0)
    assert (result.x.shape, result.x.dtype, result.converged) == (shape, np.float32, True)
    assert gputv.total_variation(np.zeros(shape)) == 0


@pytest.mark.parametrize("tv", KINDS)
def test_axes_of_length_one_are_ignored(tv):
    assert gputv.denoise(3.5, 1.0, tv=tv) == 3.5
    assert gputv.denoise([[3.5]], 1.0, tv=tv).tolist() == [[3.5]]
    padded = gputv.denoise(IMAGE[None, :, None, :, None], 0.1, tv=tv, spacing=(9, 1, 9, 2, 9))
    assert np.array_equal(padded.squeeze(), gputv.denoise(IMAGE, 0.1, tv=tv, spacing=(1, 2)))


@pytest.mark.parametrize("noise", ["gaussian", "laplace", "poisson"])
@pytest.mark.parametrize("level", [0.0, 1e-30, 0.1, 3e38])
def test_constant_data_is_its_own_answer(noise, level):
    data = np.full((5, 6), level, np.float32)
    result = gputv.solve(data, 2.0, noise=noise)
    assert np.array_equal(result.x, data)
    assert result.converged


@pytest.mark.parametrize("noise", ["gaussian", "laplace", "poisson"])
def test_weight_zero_gives_a_copy(backend, noise):
    data = (IMAGE**9).astype(np.float32)
    result, x = backend.solve(data, 0, noise=noise)
    assert np.array_equal(x, data)
    assert not np.shares_memory(x, data)
    assert (result.converged, result.iterations) == (True, 0)
    assert result.error_bound in (0, None)


@pytest.mark.parametrize("weight", [1e-30, 1e-9, 1e-5])
def test_a_tiny_weight_converges_by_default(weight):
    data = np.round(IMAGE * 5).astype(np.float32)
    result = gputv.solve(data, weight)
    assert result.converged
    assert result.iterations < 1000
    assert abs(result.x - data).max() <= 4 * weight + 5e-7


@pytest.mark.parametrize("tv", KINDS)
@pytest.mark.parametrize("shape", [(300, 201), (9, 8, 7)])
@pytest.mark.parametrize(
    ("options", "level"),
    [({}, np.mean), ({"boundary": "periodic"}, np.mean), ({"boundary": "dirichlet"}, lambda _: 0),
     ({"noise": "poisson"}, np.mean), ({"bounds": (0.7, None)}, lambda _: 0.7),
     ({"noise": "laplace"}, np.median)],
)  # fmt: skip
def test_a_huge_weight_gives_the_best_constant_at_once(tv, shape, options, level):
    data = np.random.default_rng(1).random(shape).astype(np.float32)
    result = gputv.solve(data, 1e12, tv=tv, **options)
    assert (result.converged, result.iterations) == (True, 0)
    assert np.ptp(result.x) == 0
    assert result.x.flat[0] == pytest.approx(level(data), abs=2e-3 if level is np.median else 1e-6)


@pytest.mark.parametrize("hot", [1e3, 1e6, 1e9])
def test_a_hot_pixel_does_not_distort_the_default_tolerance(hot):
    data = np.random.default_rng(2).normal(0, 0.1, (64, 64)).astype(np.float32)
    data[20, 30] = hot
    result = gputv.solve(data, 0.1)
    truth = gputv.denoise(data.astype(float), 0.1, tol=1e-4)
    assert result.converged
    assert rms(result.x, truth) <= result.error_bound
    assert rms(result.x[data < 100], truth[data < 100]) <= 1e-3


def test_channels_far_apart_keep_their_digits():
    data = (np.stack([IMAGE, IMAGE[::-1] + 1000])).astype(np.float32)
    result = gputv.solve(data, 0.1, channel_axis=0, tol=5e-4)
    assert rms(result.x, exact(data, 0.1, channel_axis=0).x) <= result.error_bound <= 5e-4


def test_nan_is_counted_and_the_remedy_named(backend):
    data = IMAGE.copy()
    data[0, :3] = np.nan, np.inf, -np.inf
    with pytest.raises(ValueError, match=r'3 NaN or infinite values.*nan="inpaint"'):
        backend.solve(data, 0.1)


def test_every_way_to_mark_missing_data_agrees():
    hole = np.zeros(IMAGE.shape, bool)
    hole[3:5, 4:7] = True
    truth = exact(IMAGE, 0.1, fidelity=~hole)
    for data, options in (
        (np.where(hole, np.nan, IMAGE), {"nan": "inpaint"}),
        (np.where(hole, np.inf, IMAGE), {"fidelity": ~hole}),
        (np.ma.array(np.where(hole, 1e300, IMAGE), mask=hole), {}),
    ):
        result = gputv.solve(data, 0.1, gap_tol=1e-7, **options)
        assert result.error_bound is None
        assert truth.evaluate(result.x) == pytest.approx(truth.objective, rel=2e-7)


def test_a_value_of_fidelity_zero_is_ignored():
    x = gputv.denoise([1, np.nan, 3], 0.5, fidelity=[1, 0, 5], gap_tol=1e-9)
    assert x[[0, 2]] == pytest.approx([1.5, 2.9], abs=1e-4)
    assert 1.5 - 1e-4 <= x[1] <= 2.9 + 1e-4


def test_one_fidelity_map_serves_all_channels():
    colour = np.stack([IMAGE, IMAGE**2], axis=-1)
    flat, full = (
        gputv.denoise(colour, 0.1, channel_axis=-1, fidelity=trust)
        for trust in (1 + IMAGE, 1 + IMAGE[..., None])
    )
    assert np.array_equal(flat, full)


def test_symmetric_tv_ignores_axes_of_length_one_under_dirichlet():
    assert gputv.total_variation(
        [[0, 1, 3]], tv="symmetric", boundary="dirichlet"
    ) == pytest.approx(6)


def test_one_fidelity_divides_the_weight():
    result = gputv.solve(IMAGE, 0.4, fidelity=4)
    plain = gputv.solve(IMAGE, 0.1)
    assert np.array_equal(result.x, plain.x)
    assert result.objective == pytest.approx(4 * plain.objective)


def test_a_colour_image_without_channel_axis_gets_a_warning():
    with pytest.warns(UserWarning, match="channel_axis=-1") as caught:
        gputv.denoise(np.zeros((5, 5, 3)), 0.1)
    assert caught[0].filename == __file__


def test_out_may_be_the_data():
    data = IMAGE.copy()[:, ::2]
    expected = gputv.denoise(data, 0.1)
    assert gputv.denoise(data, 0.1, out=data) is data
    assert np.array_equal(data, expected)


def test_a_job_beyond_memory_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r"at least 1.86e\+05 GiB.*Dask"):
        gputv.denoise(np.broadcast_to(np.float32(0), (10**5, 10**4, 10**4)), 0.1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"data": "text"}, TypeError, "data must hold numbers"),
        ({"data": [[1, 2], [3]]}, ValueError, "data must be a regular array"),
        ({"fidelity": [[1, 2], [3]]}, ValueError, "fidelity must be a regular array"),
        ({"weight": [[1, 2], [3]]}, ValueError, "weight must be a regular array"),
        ({"data": [np.nan] * 2, "nan": "inpaint"}, ValueError, "nothing to fill it in from"),
        ({"data": -IMAGE, "noise": "poisson"}, ValueError, "at least 0; its minimum is -0.99"),
        ({"data": 1j * IMAGE, "bounds": (0, 1)}, ValueError, "complex data"),
        ({"weight": -1}, ValueError, "weight must be finite and at least 0; got -1"),
        ({"weight": np.nan}, ValueError, "weight must be finite.*nan"),
        ({"weight": "0.1"}, TypeError, "weight must be a real number.*'0.1'"),
        ({"weight": np.ones(5)}, ValueError, r"weight .* broadcasts to \(1, 1\).*\(5,\)"),
        ({"sigma": 0.1}, ValueError, "either weight or sigma"),
        ({"tv": "iso"}, ValueError, "tv must be one of 'isotropic'.*got 'iso'"),
        ({"noise": None}, TypeError, "noise must be one of 'gaussian'"),
        ({"boundary": "wrap"}, ValueError, "boundary must be one of"),
        ({"nan": "omit"}, ValueError, "nan must be one of"),
        ({"method": "fista"}, ValueError, "method must be one of 'auto'"),
        ({"method": "alternating"}, ValueError, "needs tv=\"symmetric\".*'primal-dual'"),
        ({"relaxation": 1.5}, ValueError, "relaxation needs"),
        ({"huber": -1}, ValueError, "huber must be"),
        ({"bounds": (1, 0)}, ValueError, r"bounds .*low <= high; got \(1, 0\)"),
        ({"data": np.float32([1, 2]), "bounds": (1e50, None)}, ValueError, "bounds must allow"),
        ({"bounds": 1}, TypeError, "bounds must be a pair"),
        ({"bounds": (-1, 0), "noise": "poisson"}, ValueError, "upper bound above 0"),
        ({"fidelity": -IMAGE}, ValueError, "fidelity must be finite and at least 0"),
        ({"fidelity": np.ones(5)}, ValueError, r"fidelity must broadcast.*\(5,\)"),
        ({"axes": 2}, ValueError, "axes must lie between -2 and 1.*got 2"),
        ({"axes": (0, -2)}, ValueError, "each once"),
        ({"axes": ()}, ValueError, "at least one axis"),
        ({"axes": 0, "channel_axis": 0}, ValueError, "not channel_axis"),
        ({"channel_axis": True}, TypeError, "channel_axis must be an integer"),
        ({"spacing": (1, 0)}, ValueError, "spacing must be finite and above 0"),
        ({"spacing": (1, 1, 1)}, ValueError, "each of the 2 smoothed axes"),
        ({"tol": -1}, ValueError, "tol must be"),
        ({"max_iter": 1.5}, TypeError, "max_iter must be an integer; got 1.5"),
        ({"threads": 0}, ValueError, "threads must be at least 1"),
        ({"fused": "no"}, TypeError, "fused must be True or False"),
        ({"callback": 1}, TypeError, "callback must be callable"),
        ({"init": IMAGE}, TypeError, "init must be an earlier Result"),
        ({"out": np.empty(3)}, ValueError, "out must have the data's shape"),
        ({"out": np.empty((12, 13), int)}, TypeError, "out must have a real floating dtype"),
        ({"out": np.broadcast_to(0.0, (12, 13))}, ValueError, "out must be writeable"),
    ],
)
def test_a_bad_argument_is_named(options, error, message):
    with pytest.raises(error, match=message):
        gputv.denoise(**{"data": IMAGE, "weight": 0.1, **options})


def test_functions_without_a_chunked_path_compute_a_dask_array():
    import dask.array

    assert gputv.total_variation(dask.array.from_array(IMAGE, 5)) == gputv.total_variation(IMAGE)
