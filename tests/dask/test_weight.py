"""One automatic weight for the whole volume."""

import math

import dask.array as da
import numpy as np
import pytest

import gputv
from gputv._dask import weight
from gputv._weights import samples
from tests.dask.volumes import assert_within_bounds, blobs
from tests.weights.scenes import filtered, photograph


@pytest.mark.parametrize("options", [{}, {"sigma": 0.2, "rule": "discrepancy"}])
def test_a_small_volume_gets_the_weight_that_it_gets_in_memory(options):
    data = blobs((64, 40))
    chunked, whole = gputv.solve(da.from_array(data, 32), **options), gputv.solve(data, **options)
    assert chunked.weight == pytest.approx(whole.weight, rel=1e-9)
    assert_within_bounds(chunked, whole)


@pytest.mark.parametrize("chunks", [(3, 48, 96), (2, 96, 96)], ids=["coupled", "separate"])
def test_the_noise_and_its_warning_are_those_in_memory(chunks):
    clean, options = photograph(96), {"axes": (1, 2), "tol": 0.05}
    data = np.stack([clean + filtered(clean.shape, 15), 0 * clean, filtered(clean.shape, 3, 0)])
    with pytest.warns(gputv.NoiseWarning, match="No noise was found") as caught:
        chunked = gputv.solve(da.from_array(data, chunks), **options)
    assert len(caught) == 1
    with pytest.warns(gputv.NoiseWarning):
        whole = gputv.solve(data, **options)
    assert chunked.noise.correlated.ravel().tolist() == [True, False, False]
    np.testing.assert_allclose(chunked.noise.sigma, whole.noise.sigma, strict=True)
    assert chunked.removed == pytest.approx(np.sqrt(np.mean((chunked.x.compute() - data) ** 2)))


def test_each_item_of_a_batch_gets_its_own():
    data, options = blobs((2, 64, 24)) * np.array([1, 30]).reshape(2, 1, 1), {"axes": (1, 2)}
    chosen = gputv.solve(da.from_array(data, (2, 32, 24)), **options).weight
    alone = np.reshape([gputv.solve(item).weight for item in data], (2, 1, 1))
    np.testing.assert_allclose(chosen, alone, strict=True)


def test_a_large_volume_is_sampled_all_over_whatever_its_chunks(monkeypatch):
    monkeypatch.setattr(weight, "SAMPLE_SITES", 2**12)
    monkeypatch.setitem(samples._TILE_SITES, 2, 2**10)
    data, options = blobs((192, 192), np.float32), {"tol": 0, "max_iter": 0}
    first, second = (gputv.solve(da.from_array(data, c), **options).weight for c in (32, (50, 192)))
    assert first == second
    assert first == pytest.approx(gputv.solve(data, **options).weight, rel=0.3)


def test_a_small_object_is_found_between_the_tiles(monkeypatch):
    monkeypatch.setattr(weight, "SAMPLE_SITES", 2**13)
    data, options = np.zeros((400, 400)), {"tol": 0, "max_iter": 0}
    data[20:60, 10:50] = photograph(40) + filtered((40, 40), 15, 0)
    chunked = gputv.solve(da.from_array(data, 200), **options)
    assert chunked.noise.sigma == pytest.approx(15, rel=0.1)
    assert chunked.weight == pytest.approx(gputv.solve(data, **options).weight, rel=0.2)


@pytest.mark.parametrize("sites", [(4096,) * 3, (3, 10**5, 10**5), (10**9,), (129, 128, 128)])
def test_the_sample_is_bounded_and_takes_no_site_twice(sites):
    picks = weight.lattice(sites)
    assert weight.SAMPLE_SITES / 2 < math.prod(map(len, picks)) <= weight.SAMPLE_SITES
    for pick, size in zip(picks, sites, strict=True):
        assert 0 <= pick[0] < size / 4 < size / 2 < pick[-1] < size
        assert (np.diff(pick) > 0).all()
