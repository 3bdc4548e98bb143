"""Chunks along batch axes only."""

import dask
import dask.array as da
import numpy as np
import pytest

import gputv
from tests.dask.volumes import blobs

DATA = np.abs(blobs((3, 10, 12)))


def frames(data=DATA):
    return da.from_array(data, (2, -1, -1))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise": "poisson"},
        {"noise": "laplace", "tv": "anisotropic"},
        {"boundary": "dirichlet", "spacing": (1, 2)},
        {"fidelity": np.linspace(0.5, 1, 12)},
        {"fidelity": da.from_array(DATA + 0.5, 4)},
        {"weight": np.array([0.1, 0.2, 0.3]).reshape(3, 1, 1)},
    ],
)
def test_every_model_gives_the_result_in_memory(options):
    options = {"weight": 0.3, "axes": (1, 2), "tol": 0, "max_iter": 20} | options
    chunked, whole = gputv.solve(frames(), **options), gputv.solve(DATA, **dask.compute(options)[0])
    assert (chunked.x.chunks, chunked.dual.shape) == (frames().chunks, whole.dual.shape)
    np.testing.assert_allclose(chunked.x.compute(), whole.x, atol=1e-12, strict=True)
    np.testing.assert_allclose(chunked.dual.compute(), whole.dual, atol=1e-12, strict=True)
    np.testing.assert_allclose(chunked.weight, whole.weight, atol=0, strict=True)
    for name in ("iterations", "error_bound", "gap", "objective"):
        value = getattr(whole, name)
        assert getattr(chunked, name) == (value and pytest.approx(value, rel=1e-9))


@pytest.mark.parametrize("shape", [(3, 5, 6, 2), (4, 4, 4, 4)], ids=["uneven", "ambiguous"])
def test_a_fidelity_map_without_the_channel_axis_serves_all_channels(shape):
    data, fidelity = blobs(shape), 0.5 + np.abs(blobs(shape[:-1], seed=1))
    options = {"axes": (1, 2), "channel_axis": 3, "tol": 0, "max_iter": 20}
    x = gputv.denoise(da.from_array(data, (2, -1, -1, -1)), 0.3, fidelity=fidelity, **options)
    expected = gputv.denoise(data, 0.3, fidelity=fidelity[..., None], **options)
    np.testing.assert_allclose(x, expected, atol=1e-12)


def test_each_item_chooses_its_weight_from_its_own_noise_level():
    options = {"axes": (1, 2), "rule": "discrepancy"}
    sigma = np.array([0.05, 0.1, 0.2]).reshape(3, 1, 1)
    chunked, whole = (gputv.solve(data, sigma=sigma, **options) for data in (frames(), DATA))
    np.testing.assert_allclose(chunked.weight, whole.weight, rtol=0.03, strict=True)


def test_the_tasks_do_not_grow_with_the_iterations():
    def tasks(iterations):
        done = []
        with dask.callbacks.Callback(posttask=lambda key, *_: done.append(key)):
            gputv.solve(frames(), 0.3, axes=(1, 2), tol=0, max_iter=iterations)
        return len(done)

    assert tasks(1) == tasks(600) > 0


def test_missing_data_is_filled_in():
    data = np.ones((3, 10, 12))
    data[2, 4, 4] = np.nan
    options = {"weight": 0.1, "axes": (1, 2)}
    np.testing.assert_allclose(gputv.denoise(frames(data), nan="inpaint", **options), 1)
    np.testing.assert_allclose(gputv.denoise(da.ma.masked_invalid(frames(data)), **options), 1)
    with pytest.raises(ValueError, match="1 NaN"):
        gputv.denoise(frames(data), **options)


def test_the_worst_block_warns_once_in_the_callers_thread():
    with dask.config.set(scheduler="threads"), pytest.warns(gputv.ConvergenceWarning) as caught:
        result = gputv.solve(frames(), 0.3, axes=(1, 2), max_iter=3)
    assert not result.converged
    assert [entry.filename for entry in caught] == [__file__]
    assert f"{result.error_bound:.3g}" in str(caught[0].message)


def test_init_is_shared_out():
    first = gputv.solve(frames(), 0.3, axes=(1, 2), tol=1e-3)
    assert gputv.solve(frames(), 0.3, axes=(1, 2), tol=2e-3, init=first).iterations == 0


def test_an_array_that_looks_like_a_colour_image_is_warned_about_once():
    with pytest.warns(UserWarning, match="colour") as caught:
        gputv.solve(da.ones((5, 5, 3)), 0.1)
    assert len(caught) == 1
