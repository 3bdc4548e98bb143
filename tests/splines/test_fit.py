"""What fit_spline accepts, and what it refuses."""

import dask.array as da
import numpy as np
import pytest

import gputv
from gputv import Mesh, fit_spline
from tests.emulator import emulate
from tests.splines.scenes import l_mesh, l_pixels, noisy_step, points_in, square_mesh

IMAGE = noisy_step(12)[:, :10]


@pytest.fixture(scope="module")
def expected():
    return fit_spline(IMAGE, 0.1).to_image()


@pytest.mark.parametrize("outside", [1e9, np.nan])
def test_pixels_outside_the_mesh_have_no_influence(outside):
    plain = fit_spline(noisy_step(), 0.1, mesh=l_mesh())
    other = fit_spline(np.where(l_pixels(), noisy_step(), outside), 0.1, mesh=l_mesh())
    np.testing.assert_array_equal(other.coefficients, plain.coefficients)


@pytest.mark.parametrize(("scale", "offset"), [(255, 0), (1e-100, 0), (1e100, 0), (1, 1e6)])
def test_defaults_follow_the_scale_of_the_data(expected, scale, offset):
    result = fit_spline(scale * IMAGE + offset, 0.1 * scale).to_image()
    np.testing.assert_allclose((result - offset) / scale, expected, atol=1e-7)


@pytest.mark.parametrize("degree", [1, 3, 5])
def test_default_mesh_follows_the_size_of_the_image(degree):
    spline = fit_spline(np.zeros((60, 80)), 1, degree=degree)
    assert spline.mesh.areas.sum() == pytest.approx(4800)
    assert 1200 <= len(spline.coefficients) < 1800


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (2, 2), (300, 2)])
def test_tiny_and_thin_images_work(shape):
    image = np.indices(shape).sum(axis=0)
    np.testing.assert_allclose(fit_spline(image, 0).to_image(), image, atol=1e-5)


def test_constant_data_is_kept():
    np.testing.assert_allclose(fit_spline(np.full((9, 9), 0.1), 5).to_image(), 0.1, rtol=1e-14)


@pytest.mark.parametrize("weight", [1e8, 1e300])
def test_a_huge_weight_gives_the_mean_quickly(weight):
    spline = fit_spline(IMAGE, weight)
    np.testing.assert_allclose(spline.to_image(), IMAGE.mean(), atol=1e-6)
    assert spline.iterations <= 2


@pytest.mark.parametrize("weight", [0, 1e-6, 0.1])
@pytest.mark.parametrize(("side", "size"), [(8, 1), (30, 6)], ids=["fine", "overhanging"])
def test_triangles_with_few_pixels_or_none_are_harmless(weight, side, size):
    image = noisy_step(8)
    spline = fit_spline(image, weight, mesh=square_mesh(side, size), degree=2)
    assert spline.converged
    assert np.isfinite(spline(points_in(spline.mesh))).all()
    assert np.std(spline.to_image() - image) < np.std(image) / 2
    if weight == 0.1:
        assert np.abs(spline(points_in(spline.mesh)) - 0.5).max() < 1


def test_separate_parts_and_unused_vertices_are_harmless():
    part = np.array([(-1, -1), (-1, 4.5), (20, -1)])
    vertices = np.vstack([part, part + np.array([0, 7]), part + 100, [(50, 50)]])
    image = np.tile(np.where(np.arange(10) < 5, 1.0, 3.0), (4, 1))
    spline = fit_spline(image, 1e9, mesh=Mesh(vertices, np.arange(9).reshape(3, 3)))
    np.testing.assert_allclose(spline([(1, 1), (1, 8)]), [1, 3])
    assert 1 < spline((100, 100)) < 3


@pytest.mark.parametrize(
    ("given", "returned"),
    [("u1", "f4"), (">i2", "f4"), ("i4", "f8"), ("f2", "f2"), (">f4", "f4"), ("c8", "c8")],
)
def test_dtypes_keep_their_units(given, returned):
    image = np.round(100 * IMAGE + 50)
    result = fit_spline(image.astype(given), 10, degree=1).to_image()
    assert result.dtype == returned
    np.testing.assert_allclose(result, fit_spline(image, 10, degree=1).to_image(), rtol=1e-3)


def test_any_layout_gives_the_same_result_and_stays_untouched(expected):
    strided = np.asfortranarray(IMAGE.repeat(2, axis=0))[::2]
    strided.flags.writeable = False
    for image in (strided, IMAGE.tolist()):
        np.testing.assert_array_equal(fit_spline(image, 0.1).to_image(), expected)


@pytest.mark.parametrize("axis", [None, 0, 1, -1])
def test_equal_channels_act_as_one_with_less_weight(expected, axis):
    position = -1 if axis is None else axis
    spline = fit_spline(np.stack([IMAGE] * 4, position), 0.2, channel_axis=axis)
    np.testing.assert_allclose(spline.to_image(), np.stack([expected] * 4, position), atol=1e-4)


def test_complex_data_is_two_coupled_channels(expected):
    phase = np.exp(0.7j)
    np.testing.assert_allclose(fit_spline(phase * IMAGE, 0.1).to_image(), phase * expected, 0, 1e-4)


def test_missing_pixels_equal_scattered_points_without_them():
    mesh, image = square_mesh(12, 5), np.dstack([IMAGE, IMAGE[::-1]])
    known = np.random.default_rng(0).random(IMAGE.shape) < 0.7
    scattered = fit_spline(image[known], 0.1, points=np.argwhere(known), mesh=mesh)
    image[~known, 1] = np.nan
    for spline in (
        fit_spline(image, 0.1, mesh=mesh, nan="inpaint"),
        fit_spline(np.ma.masked_invalid(image), 0.1, mesh=mesh),
        fit_spline(da.ma.masked_invalid(da.from_array(image)), 0.1, mesh=mesh),
    ):
        np.testing.assert_array_equal(spline.coefficients, scattered.coefficients)


def test_scattered_points_get_a_mesh_in_their_own_units():
    points = np.random.default_rng(0).random((300, 2)) * [2e-3, 1e-3] + [48, 11]
    plane = (points - [48, 11]) @ [1000, -500]
    np.testing.assert_allclose(fit_spline(plane, 0, points=points)(points), plane, atol=1e-6)


def test_results_have_the_array_type_of_the_input(backend, expected):
    image = backend.array(IMAGE)
    result = fit_spline(image, 0.1).to_image()
    assert (type(result), result.device) == (type(image), image.device)
    np.testing.assert_array_equal(backend.host(result), expected)


@pytest.mark.emulated
def test_cupy_arrays_come_back_on_their_device(expected):
    with emulate():
        import cupy

        with cupy.cuda.Device(1):
            image, points = cupy.asarray(IMAGE), cupy.asarray(np.array([(2, 3)]))
        spline = fit_spline(image, 0.1)
        for result in (spline.to_image(), spline(points), spline.gradient(points)):
            assert result.device.id == 1
        np.testing.assert_array_equal(spline.to_image().get(), expected)
        np.testing.assert_allclose(spline(points).get(), expected[2, 3])
        assert isinstance(spline([(2, 3)]), np.ndarray)


def test_tol_is_met():
    exact = fit_spline(IMAGE, 0.1, tol=1e-6)
    rough = fit_spline(IMAGE, 0.1, tol=0.05)
    assert np.sqrt(np.mean((rough.to_image() - exact.to_image()) ** 2)) < rough.error_bound <= 0.05
    assert rough.iterations < exact.iterations


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"max_iter": 2}, "Raise max_iter"),
        ({"tol": 1e-30}, "stalled"),
        ({"tol": 0}, "stalled"),
        ({"huber": 1e-300}, "stalled"),
    ],
)
def test_an_unconverged_fit_says_so(options, remedy):
    with pytest.warns(gputv.ConvergenceWarning, match=f"error bound of .*{remedy}"):
        spline = fit_spline(IMAGE, 0.1, **options)
    assert not spline.converged
    assert "not converged" in repr(spline)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"mesh": Mesh([(50, 0), (50, 9), (60, 0)], [(0, 1, 2)])}, ValueError, "misses.*rows 50"),
        ({"mesh": Mesh([(0.2, 0), (0.2, 9), (0.8, 0)], [(0, 1, 2)])}, ValueError, "misses"),
        ({"mesh": [(0, 0), (0, 9), (9, 0)]}, TypeError, "mesh must be a gputv.Mesh; got list"),
        ({"weight": -1}, ValueError, "weight must be.*-1"),
        ({"weight": np.nan}, ValueError, "weight must be.*nan"),
        ({"weight": "1"}, TypeError, "weight must be"),
        ({"degree": 0}, ValueError, "degree must be from 1 to 10; got 0"),
        ({"degree": 11}, ValueError, "degree must be from 1 to 10; got 11"),
        ({"degree": 2.5}, TypeError, "degree must be"),
        ({"huber": 0}, ValueError, "huber must be"),
        ({"adapt": -1}, ValueError, "adapt must be"),
        ({"adapt": True}, TypeError, "adapt must be"),
        ({"tol": -1}, ValueError, "tol must be"),
        ({"max_iter": 0}, ValueError, "max_iter must be"),
        ({"nan": "skip"}, ValueError, "nan must be"),
        ({"image": np.ones(5)}, ValueError, "Scattered values need points="),
        ({"image": np.ones((0, 5))}, ValueError, "must not be empty"),
        ({"image": np.ones((5, 5, 5))}, ValueError, "name it with channel_axis"),
        ({"image": np.ones((5, 5, 5)), "channel_axis": 3}, ValueError, "channel_axis must lie"),
        ({"channel_axis": 0}, ValueError, "one more axis for its channels"),
        ({"image": "boat.png"}, TypeError, "image must hold numbers"),
        ({"image": [[1, np.nan], [np.inf, 1]]}, ValueError, '2 of the 4.*nan="inpaint"'),
        ({"image": np.ma.masked_all((3, 3))}, ValueError, "no known value"),
        ({"image": [1, 2], "points": np.eye(3, 2)}, ValueError, "each of the 3 points; got 2"),
        ({"image": [1, 2], "points": np.ma.masked_equal(np.eye(2), 0)}, ValueError, "2 masked"),
        ({"image": [1, 2], "points": [(0, 0), (0, 1)]}, ValueError, "points must span an area"),
    ],
)
def test_bad_arguments_are_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        fit_spline(**{"image": IMAGE, "weight": 0.1, **arguments})
