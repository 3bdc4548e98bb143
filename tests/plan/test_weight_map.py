"""A weight for each site, against CVXPY and against solves that need no map."""

import json

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import gputv
from gputv._backends.cpu import grid as cpu_grid
from gputv._cli import main
from tests.oracle import KINDS, exact, rms


def case(shape, seed=0, zeros=0.15):
    """Data, and weights of which some are 0."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape), rng.uniform(0, 0.8, shape) * (rng.random(shape) > zeros)


MODELS = [
    *(((7, 9), {"tv": tv}) for tv in KINDS),
    *(((4, 3, 5), {"tv": tv, "boundary": "periodic", "huber": 0.3}) for tv in KINDS),
    ((6, 7), {"boundary": "dirichlet", "spacing": (0.5, 2)}),
    ((3, 3, 2, 4), {}),
    ((30,), {"tv": "upwind"}),
    ((30,), {"huber": 0.2}),
    ((6, 7), {"bounds": (-0.5, 1)}),
    *(((6, 7), {"method": m}) for m in ("split-bregman", "fixed-point", "projected-gradient")),
    ((6, 7), {"method": "alternating", "tv": "symmetric"}),
    ((17, 18), {"multiscale": True}),
]


@pytest.mark.sampled(emulated=4, strict=9, gpu=9, numpy=2)
@pytest.mark.parametrize(("shape", "options"), MODELS, ids=str)
def test_it_equals_cvxpy_within_its_bound(backend, shape, options):
    data, weights = case(shape)
    model = {k: v for k, v in options.items() if k not in ("method", "multiscale")}
    truth = exact(data, weights, **model)
    result, x = backend.solve(data, weights, tol=3e-3, **options)
    assert rms(x, truth.x) <= result.error_bound + 1e-7 <= 3.001e-3
    assert result.objective == pytest.approx(truth.evaluate(x), rel=1e-9)
    assert result.objective - truth.objective <= result.gap + 1e-8
    assert result.fused == (backend.fused and options.get("method") != "split-bregman")


@pytest.mark.parametrize("noise", ["laplace", "poisson"])
def test_other_noises_and_missing_data(noise):
    data, weights = case((6, 7))
    data, fidelity = data**2, np.arange(42).reshape(6, 7) % 5 > 0
    truth = exact(data, weights, noise=noise, fidelity=fidelity)
    result = gputv.solve(data, weights, noise=noise, fidelity=fidelity)
    assert -1e-7 <= truth.evaluate(result.x) - truth.objective <= result.gap + 1e-7 < 1e-2


def test_each_item_has_its_map_which_its_channels_share(backend):
    data = case((2, 5, 6, 3))[0].astype(np.float32)
    weights = case((2, 5, 6), 1)[1] * np.array([1, 0.1])[:, None, None]
    result, x = backend.solve(data, backend.array(weights), axes=(1, 2), channel_axis=3)
    for item in range(2):
        truth = exact(data[item], weights[item], channel_axis=2)
        assert rms(x[item], truth.x) <= result.error_bound


@pytest.mark.parametrize("shape", [(64, 300), (9, 20, 17)])
def test_a_constant_map_gives_the_bits_of_its_weight_with_any_threads(shape):
    data, weights = (array.astype(np.float32) for array in case(shape))
    options = {"tol": 0, "max_iter": 40}
    plain = gputv.denoise(data, 0.375, **options)
    assert np.array_equal(gputv.denoise(data, np.full(shape, 0.375), **options), plain)
    one, three = (gputv.denoise(data, weights, threads=n, **options) for n in (1, 3))
    assert np.array_equal(one, three)
    np.testing.assert_allclose(one, gputv.denoise(data, weights, fused=False, **options), atol=1e-4)


@pytest.mark.sampled(emulated=3, strict=3, gpu=3)
@pytest.mark.parametrize("tv", ["isotropic", "symmetric"])
@pytest.mark.parametrize("kind", ["noise", "smooth", "missing", "huge"])
def test_signals_stay_exact(backend, tv, kind):
    data, weights = case((3, 150))
    fidelity = None
    if kind == "smooth":  # which needs the hulls
        data, weights = np.tile(np.linspace(0, 1, 150) ** 2, (3, 1)), 0.5 + weights / 100
    elif kind == "missing":
        fidelity = case((3, 150), 1, zeros=0.6)[1]
    given = np.where(weights > 0.7, 1e30, weights) if kind == "huge" else weights
    result, x = backend.solve(data, given, axes=1, tv=tv, fidelity=fidelity)
    assert (result.method, result.iterations) == ("direct", 1)
    for item in range(3):
        trust = None if fidelity is None else fidelity[item]
        truth = exact(data[item], given[item].clip(max=100), tv=tv, fidelity=trust)
        assert truth.evaluate(x[item]) <= truth.objective + 1e-7
    assert result.gap < 1e-9 or kind == "huge"


@pytest.mark.parametrize("noise", [0, 1])
def test_a_long_signal_is_cut_at_its_steps(noise):
    size = 3 * cpu_grid.CHUNK
    data, weights = case((size,), zeros=1e-3 * noise)
    data = noise * data + np.sin(np.arange(size) / 5000)
    x = gputv.denoise(data, weights)
    flows, steps = np.cumsum(x - data)[:-1], np.diff(x)
    assert np.all(np.abs(flows) <= weights[:-1] + 1e-8)
    jumps = np.abs(steps) > 1e-12
    np.testing.assert_allclose(flows[jumps], (np.sign(steps) * weights[:-1])[jumps], atol=1e-8)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_any_scale(scale):
    data, weights = case((6, 7))
    result = gputv.solve((data * scale).astype(np.float32), weights * scale)
    assert rms(result.x / scale, exact(data, weights).x) <= result.error_bound / scale < 0.01


def test_a_huge_map_flattens_only_what_it_joins():
    data, weights = case((8, 6))[0], np.full((8, 6), 1e4)
    np.testing.assert_allclose(gputv.denoise(data, weights), data.mean())
    weights[3] = 0
    result = gputv.solve(data, weights, tol=1e-4)
    means = np.repeat([data[:4].mean(), data[4:].mean()], 4)[:, None]
    assert rms(result.x, means) <= result.error_bound
    assert np.array_equal(gputv.denoise(data, 0 * weights), data)


def test_a_result_names_its_map_and_is_a_start():
    data, weights = case((40, 40))
    first = gputv.solve(data, weights, huber=0.1)
    assert np.array_equal(first.weight, weights)
    assert gputv.solve(data, weights, huber=0.1, init=first).iterations < first.iterations / 2


def test_the_prox_and_the_value(backend):
    data, weights = case((6, 7))
    g = gputv.TotalVariation(weights, (6, 7), tol=1e-3, **backend.options)
    for shift, tau in ((0, 1.0), (0.1, 1.0), (0.1, 0.3)):
        moved = data + shift * weights
        x = backend.host(g.prox(backend.array(moved.ravel()), tau))
        assert rms(x, exact(moved, tau * weights).x.ravel()) <= 1e-3
    assert g(backend.array(data)) == pytest.approx(exact(data, weights).evaluate(data))


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
def test_chunks_run_the_iterations_of_the_whole(boundary):
    data, weights = case((2, 24, 20))[0], case((24, 20), 1)[1]
    options = {"channel_axis": 0, "boundary": boundary, "tol": 0, "max_iter": 30}
    chunks = da.from_array(data, (1, 12, 10)), da.from_array(weights, 7)
    whole = gputv.denoise(data, weights, **options)
    np.testing.assert_allclose(gputv.denoise(*chunks, **options), whole, atol=1e-12)


@pytest.mark.parametrize("chunks", [(1, 32, 20), (1, 16, 20)])
def test_chunks_are_certified(chunks):
    data, weights = case((2, 32, 20))
    weights[1] *= 8
    result = gputv.solve(da.from_array(data, chunks), weights, axes=(1, 2), multiscale=True)
    truth = gputv.denoise(data, weights, axes=(1, 2), tol=1e-4)
    assert max(map(rms, result.x.compute(), truth)) <= result.error_bound < 0.01
    with pytest.raises(ValueError, match="weight must be finite and at least 0"):
        gputv.solve(da.from_array(data, chunks), da.from_array(weights - 0.1), axes=(1, 2))


def test_a_labelled_map_is_aligned():
    data, weights = case((40, 50))
    x = gputv.denoise(xr.DataArray(data, dims=("y", "x")), xr.DataArray(weights.T, dims=("x", "y")))
    assert np.array_equal(x, gputv.denoise(data, weights))


@pytest.mark.parametrize("side", [5, 40])
def test_bad_maps_are_refused(side):
    data, weights = case((side, side))
    for value in (-1, np.nan, np.inf):
        with pytest.raises(ValueError, match="weight must be finite and at least 0"):
            gputv.denoise(data, np.where(data > 1, value, weights))
    with pytest.raises(ValueError, match="weight must have no masked"):
        gputv.denoise(data, np.ma.array(weights, mask=data > 1))
    with pytest.raises(TypeError, match="weight must be a real"):
        gputv.denoise(data, weights + 1j)
    with pytest.raises(ValueError, match="for each site; got shape"):
        gputv.denoise(data, weights, channel_axis=0)
    with pytest.raises(ValueError, match="for each site; got shape"):
        gputv.denoise(data, weights[1:])


def test_what_takes_no_map_says_so():
    data, weights = case((5, 6))
    for method in ("edge-colour", "accelerated-edge-colour", "mm"):
        with pytest.raises(ValueError, match="needs one weight for all sites"):
            gputv.denoise(data, weights, tv="anisotropic", axes=1, method=method)
    with pytest.raises(ValueError, match='tv="tgv" takes no weight map'):
        gputv.denoise(data, weights, tv="tgv")
    with pytest.raises(ValueError, match="one value for each item"):
        gputv.deconvolve(data, np.ones((2, 2)), weights)
    with pytest.raises(ValueError, match="a weight for each edge"):
        gputv.denoise_graph([0.0, 1.0], gputv.Graph([(0, 1)]), [0.1, 0.2])
    with pytest.raises(ValueError, match="one value for each item"):
        gputv.decompose(data, weights, 1.0)


@pytest.mark.parametrize("flags", [[], ["--chunks", "16"]], ids=["in memory", "in chunks"])
def test_the_command(tmp_path, monkeypatch, capsys, flags):
    data, weights = case((32, 32))
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", data)
    np.save("map.npy", weights / 2)
    command = ["denoise", "in.npy", "out.npy", "--weight-map", "map.npy", *flags]
    assert main([*command, "--sigma", "1"]) != 0
    assert "either --weight-map or --sigma" in capsys.readouterr().err
    assert main([*command, "--weight", "2", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert (record["weight"], record["weight_map"]) == (2, "map.npy")
    truth = gputv.denoise(data, weights, tol=1e-5)
    assert rms(np.load("out.npy"), truth) <= record["error_bound"] < 0.01
