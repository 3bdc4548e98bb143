"""Rounds of blocks are the global iteration, and their sums are the global certificate."""

import dask.array as da
import numpy as np
import pytest

import gputv
from tests.dask.volumes import blobs
from tests.oracle import KINDS

pytestmark = pytest.mark.usefixtures("tiny_blocks")


def assert_same_iterate(data, chunks, weight=0.15, iterations=9, **options):
    options |= {"tol": 0, "max_iter": iterations}
    options.setdefault("method", "primal-dual")
    whole = gputv.solve(data, weight, **options)
    chunked = gputv.solve(da.from_array(data, chunks), weight, **options)
    x, dual = da.compute(chunked.x, chunked.dual)
    assert (chunked.x.dtype, chunked.dual.dtype) == (whole.x.dtype, whole.dual.dtype)
    assert (chunked.x.shape, chunked.dual.shape) == (whole.x.shape, whole.dual.shape)
    np.testing.assert_allclose(x, whole.x, rtol=0, atol=1e-12, strict=True)
    np.testing.assert_allclose(dual, whole.dual, rtol=0, atol=1e-12, strict=True)
    np.testing.assert_allclose(chunked.history, whole.history, rtol=1e-9)
    for name in ("error_bound", "gap", "objective", "weight"):
        assert getattr(chunked, name) == pytest.approx(getattr(whole, name), rel=1e-9)
    for name in ("iterations", "method", "device", "fused"):
        assert getattr(chunked, name) == getattr(whole, name)


@pytest.mark.parametrize("fused", [True, False])
@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
@pytest.mark.parametrize("tv", KINDS)
def test_every_kind_in_uneven_chunks(tv, boundary, fused):
    chunks = (13, 1, 2, 21), (20, 15)
    assert_same_iterate(blobs((37, 35)), chunks, tv=tv, boundary=boundary, fused=fused)


@pytest.mark.parametrize("tv", KINDS)
def test_a_volume_with_channels_and_spacing(tv):
    options = {"axes": (3, 0, 2), "channel_axis": 1, "spacing": (1.0, 2.5, 0.7)}
    assert_same_iterate(blobs((25, 2, 26, 27)), (13, 1, 14, 15), tv=tv, **options)


@pytest.mark.parametrize("iterations", [1, 2])
@pytest.mark.parametrize("tv", KINDS)
def test_the_margin_suffices_where_damage_has_not_faded(tv, iterations, monkeypatch):
    monkeypatch.setattr("gputv._dask.chunking._DEEPEST", iterations)
    assert_same_iterate(blobs((16, 16)), 8, tv=tv, iterations=4)


@pytest.mark.parametrize(
    ("shape", "chunks", "options"),
    [
        ((50,), 11, {}),
        ((5, 4), (1, 2), {"boundary": "periodic", "tv": "upwind"}),
        ((20, 1, 20), 10, {}),
        ((6, 6, 6, 6), (3, 6, 6, 3), {}),
        ((20, 20), ((10, 0, 10), (0, 20)), {}),
        ((20, 20), 10, {"huber": 0.05}),
        ((20, 20), 10, {"bounds": (0.1, 0.8)}),
        ((20, 20), 10, {"fidelity": 3.0}),
        ((20, 20), 10, {"method": "fixed-point"}),
        ((20, 20), 10, {"method": "projected-gradient"}),
        ((20, 20), 10, {"method": "alternating", "tv": "symmetric"}),
    ],
)
def test_other_shapes_models_and_methods(shape, chunks, options):
    assert_same_iterate(blobs(shape), chunks, **options)


def test_complex_data_is_two_coupled_channels():
    assert_same_iterate(blobs((20, 20)) + 1j * blobs((20, 20), seed=1), 10)


def test_each_item_of_a_cut_batch_has_its_weight_and_units():
    sizes = np.arange(1.0, 7).reshape(3, 1, 2, 1)
    data = blobs((3, 16, 2, 16)) * sizes + sizes**2
    assert_same_iterate(data, (2, 8, 1, 16), 0.03 * sizes**2, axes=(1, 3))
