"""The flat, the warm and the coarse start on blocks."""

import dask.array as da
import numpy as np
import pytest

import gputv
from gputv._dask import start
from tests.dask.volumes import assert_within_bounds, blobs
from tests.oracle import KINDS, rms

pytestmark = pytest.mark.usefixtures("thin_blocks")


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
@pytest.mark.parametrize("tv", KINDS)
def test_a_huge_weight_gives_the_mean_without_an_iteration(tv, boundary):
    data = blobs((11, 2, 9))
    options = {"tv": tv, "boundary": boundary, "channel_axis": 1, "spacing": (2.0, 1.0)}
    result = gputv.solve(da.from_array(data, ((4, 1, 6), 2, 5)), 1e9, tol=1e-6, **options)
    assert result.iterations == 0
    assert rms(result.x.compute(), data.mean((0, 2), keepdims=True)) <= result.error_bound <= 1e-6


def test_symmetric_tv_flattens_a_volume_whose_edges_have_no_links():
    data = blobs((6, 4, 5))
    result = gputv.solve(da.from_array(data, (3, 4, 5)), 1e9, tv="symmetric", tol=1e-4)
    assert result.iterations == 0
    np.testing.assert_allclose(result.x, data.mean(), atol=1e-12)


@pytest.mark.parametrize("multiscale", [False, True])
def test_only_the_items_with_a_huge_weight_are_flattened(multiscale):
    data, weight = blobs((2, 16, 16)), np.array([1e9, 0.1]).reshape(2, 1, 1)
    options = {"axes": (1, 2), "tol": 1e-3, "multiscale": multiscale}
    x = gputv.denoise(da.from_array(data, (2, 8, 16)), weight, **options).compute()
    np.testing.assert_allclose(x[0], data[0].mean(), atol=1e-12)
    assert rms(x[1], gputv.denoise(data[1], 0.1, tol=1e-5)) <= 1.01e-3


@pytest.mark.parametrize("tv", KINDS)
def test_a_result_from_memory_is_certified_again_without_an_iteration(tv):
    data, options = blobs((14, 2, 12)), {"tv": tv, "channel_axis": 1}
    whole = gputv.solve(data, 0.1, tol=1e-4, **options)
    result = gputv.solve(da.from_array(data, 7), 0.1, tol=2e-4, init=whole, **options)
    assert result.iterations == 0
    assert result.error_bound == pytest.approx(whole.error_bound, rel=1e-3)


def test_a_result_of_dask_starts_a_solve_in_memory():
    data = blobs((14, 12))
    chunked = gputv.solve(da.from_array(data, 7), 0.1, tol=1e-3)
    assert gputv.solve(data, 0.1, tol=2e-3, init=chunked).iterations == 0


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
@pytest.mark.parametrize("tv", KINDS)
def test_even_blocks_are_coarsened_and_refined_as_the_whole_array_is(tv, boundary):
    # An axis of 12 is halved once and no more, in memory too.
    data = blobs((12, 12))
    options = {"tv": tv, "boundary": boundary, "multiscale": True, "tol": 0, "max_iter": 8}
    options["method"] = "primal-dual"
    chunked = gputv.solve(da.from_array(data, ((4, 8), 6)), 0.3, **options)
    whole = gputv.solve(data, 0.3, **options)
    np.testing.assert_allclose(chunked.x, whole.x, atol=1e-10)
    np.testing.assert_allclose(chunked.history, whole.history, rtol=1e-8)


@pytest.mark.parametrize("tv", KINDS)
def test_odd_blocks_get_a_feasible_start(tv):
    data, chunks = blobs((19, 17)), ((7, 1, 11), 9)
    chunked = gputv.solve(da.from_array(data, chunks), 0.2, tv=tv, multiscale=True)
    assert_within_bounds(chunked, gputv.solve(data, 0.2, tv=tv, tol=1e-5))


def test_heavy_smoothing_starts_coarse_by_itself_and_saves_iterations(monkeypatch):
    monkeypatch.setattr(start, "_SMALLEST_BLOCK", 1)
    data = da.from_array(blobs((126, 128), np.float32), (63, 128))
    coarse, cold = (gputv.solve(data, 1.5, multiscale=choice) for choice in (None, False))
    assert coarse.iterations < 0.75 * cold.iterations
    assert_within_bounds(coarse, cold)


@pytest.mark.parametrize("chunked", [False, True])
def test_under_huber_a_large_weight_keeps_the_earlier_result(chunked):
    image, options = np.random.default_rng(0).random((64, 12)), {"huber": 0.1, "tol": 1e-6}
    earlier = gputv.solve(image, 5, **options)
    assert earlier.iterations > 0
    data = da.from_array(image, 32) if chunked else image
    assert gputv.solve(data, 5, init=earlier, **options).iterations == 0
    assert gputv.solve(data, 1e9, init=earlier, huber=0.1).iterations == 0


def test_a_weight_of_zero_gives_the_data_from_any_start():
    image = np.random.default_rng(0).random((64, 12))
    result = gputv.solve(da.from_array(image, 32), 0, init=gputv.solve(image, 0.05), max_iter=50)
    assert result.iterations == 0
    np.testing.assert_array_equal(result.x, image)
