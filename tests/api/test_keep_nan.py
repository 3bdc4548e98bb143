"""``nan="keep"``: NaN is missing data, as with "inpaint", but it stays in the answer."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import gputv
from tests.cli.running import succeed
from tests.oracle import exact, rms

MAP = np.random.default_rng(0).normal(size=(3, 9, 8)) + 50
MAP[0, 2:5, 3:6] = MAP[1] = np.nan
MAP[2, 0, 0] = -np.inf
PLANE, KNOWN = MAP[0], np.isfinite(MAP[0])
PATH = gputv.Graph([(0, 1), (1, 2)])


def test_the_rest_is_the_minimiser_of_the_masked_problem(backend):
    result = gputv.solve(backend.array(PLANE), 0.5, nan="keep", gap_tol=1e-7, **backend.options)
    x, truth = backend.host(result.x), exact(np.nan_to_num(PLANE), 0.5, fidelity=1.0 * KNOWN)[0]
    assert_array_equal(np.isnan(x), ~KNOWN)
    assert rms(x[KNOWN], truth[KNOWN]) < 2e-3


@pytest.mark.parametrize("wrap", [np.array, xr.DataArray, lambda a: da.from_array(a, (1, 9, 8))])
@pytest.mark.parametrize("weight", [0.0, 0.5, None])
def test_infinity_stays_too_and_a_whole_item_may_be_nan(wrap, weight):
    x = np.asarray(gputv.denoise(wrap(MAP), weight, axes=(1, 2), nan="keep"))
    assert_array_equal(x[~np.isfinite(MAP)], MAP[~np.isfinite(MAP)])
    alone = gputv.denoise(PLANE, weight, nan="inpaint")
    assert_allclose(x[0][KNOWN], alone[KNOWN], atol=0.05)


def test_out_init_and_callback():
    seen, data = [], PLANE.copy()
    first = gputv.solve(data, 0.5, nan="keep", out=data, callback=lambda r: seen.append(r.x))
    again = gputv.solve(PLANE, 0.5, nan="keep", init=first)
    for x in (data, seen[0], again.x):
        assert_array_equal(np.isnan(x), ~KNOWN)
    assert_allclose(again.x, first.x, atol=0.02)


def test_signals_graphs_and_the_noise_level():
    values, expected = [0.0, np.nan, 1.0], [0.25, np.nan, 0.75]
    assert_allclose(gputv.denoise(values, 0.25, nan="keep"), expected, atol=0.01)
    assert_allclose(gputv.denoise_graph(values, PATH, 0.25, nan="keep"), expected, atol=0.01)
    assert gputv.estimate_sigma(PLANE, nan="keep") == gputv.estimate_sigma(PLANE, nan="inpaint")


def test_a_prox_follows_the_nan_of_each_call():
    prox = gputv.TotalVariation(0.5, nan="keep").prox
    for data in (PLANE, PLANE[::-1], np.nan_to_num(PLANE, nan=50), PLANE):
        assert_allclose(prox(data), gputv.denoise(data, 0.5, nan="keep"), atol=0.05)


def test_inpaint_fills_in_only_the_mask():
    data, mask = np.where(np.isfinite(MAP), 7.0, MAP), np.zeros(MAP.shape, bool)
    mask[0, 1:3, 2:4] = True
    filled = gputv.inpaint(data, mask, axes=(1, 2), nan="keep")
    assert_allclose(filled, np.where(mask, 7, data), atol=1e-6)


def test_a_splines_image_has_the_holes_at_any_resolution():
    kept, filled = (gputv.fit_spline(PLANE, 0.5, nan=nan) for nan in ("keep", "inpaint"))
    assert_array_equal(kept.to_image(), np.where(KNOWN, filled.to_image(), np.nan))
    assert_array_equal(np.isnan(kept.to_image((18, 16))), np.kron(~KNOWN, np.ones((2, 2))))


def test_chunks_that_cut_the_smoothed_axes_refuse_it():
    with pytest.raises(ValueError, match='nan="keep" cannot be used'):
        gputv.denoise(da.zeros((80, 80), chunks=40), 1, nan="keep")


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", PLANE)
    for words in (
        "denoise in.npy out.npy",
        "denoise in.npy out.npy --chunks auto",
        "spline in.npy out.npy",
    ):
        succeed(f"{words} --weight 0.5 --nan keep --overwrite")
        assert_array_equal(np.isnan(np.load("out.npy")), ~KNOWN)
    (tmp_path / "in.csv").write_text("id,a\nA,0\nB,n/a\nC,1\n")
    (tmp_path / "edges.csv").write_text("A,B\nB,C\n")
    for command in ("denoise", "graph edges.csv"):
        done = succeed(f"{command} in.csv out.csv --weight 0.25 --nan keep --overwrite")
        assert "filled" not in done.out
        assert "\nB,n/a\nC,0.7" in (tmp_path / "out.csv").read_text()
