"""Every model, by every method that fits it, on every backend, against CVXPY."""

import functools
import itertools
import zlib

import numpy as np
import pytest

import gputv
from gputv._solvers.methods import METHODS
from tests.conftest import BACKENDS
from tests.oracle import KINDS, exact, rms

BOUNDARIES = ("neumann", "periodic", "dirichlet")
MAP = np.random.default_rng(1).uniform(0.3, 2, (5, 6))
HOLES = MAP * (np.random.default_rng(2).random((5, 6)) > 0.25)

# name: the data's shape, and the options
FEATURES = {
    "signal": ((19,), {}),
    "image": ((5, 18), {}),
    "volume": ((3, 4, 5), {"spacing": (3, 1, 0.7)}),
    "4-D": ((2, 3, 2, 3), {}),
    "colour": ((5, 3, 4), {"channel_axis": 1}),
    "complex": ((4, 5), {}),
    "huber": ((5, 6), {"huber": 0.1, "spacing": 0.5}),
    "bounds": ((5, 6), {"bounds": (0.3, 0.6)}),
    "fidelity": ((5, 6), {"fidelity": MAP}),
    "missing": ((5, 6), {"fidelity": HOLES}),
    "laplace": ((5, 6), {"noise": "laplace"}),
    "poisson": ((5, 6), {"noise": "poisson"}),
    "laplace-all": ((5, 6), {"noise": "laplace", "huber": 0.1, "bounds": (0.2, None),
                             "fidelity": HOLES}),
    "poisson-all": ((5, 6, 2), {"noise": "poisson", "channel_axis": -1, "bounds": (None, 4),
                                "fidelity": HOLES[..., None]}),
}  # fmt: skip
MODELS = list(itertools.product(FEATURES, KINDS, BOUNDARIES))


def given(feature, tv, boundary):
    shape, options = FEATURES[feature]
    options = {**options, "tv": tv, "boundary": boundary}
    rng = np.random.default_rng(zlib.crc32(f"{feature}{tv}{boundary}".encode()))
    data = rng.random(shape)
    if feature == "complex":
        data = data + 1j * rng.random(shape)
    if options.get("noise") == "poisson":
        data = rng.poisson(5 * data**2).astype(float)
    weight = {"laplace": 0.45, "poisson": 0.2}.get(options.get("noise"), 0.08)
    return data, weight, options


@functools.cache
def case(*model):
    data, weight, options = given(*model)
    return data, weight, options, exact(data, weight, **options)


def check(backend, model, method, tol, dtype=np.float64):
    data, weight, options, truth = case(*model)
    has_bound = "noise" not in options and model[0] != "missing"
    accuracy = {"tol": tol} if has_bound else {"gap_tol": tol}
    cast = data.astype(np.result_type(dtype, 1j) if np.iscomplexobj(data) else dtype)
    result, x = backend.solve(cast, weight, method=method, **accuracy, **options)

    # CVXPY's own error, and for float32 that of rounding the data
    slack = 1e-7 if dtype == np.float64 else 2e-6
    assert result.converged
    assert x.dtype == cast.dtype
    assert result.objective == pytest.approx(truth.evaluate(x), abs=10 * slack)
    assert -slack <= truth.evaluate(x) - truth.objective <= result.gap + slack
    if has_bound:
        if rms(x, truth.x) - slack > result.error_bound:
            # An interior point can be off by 1e-5. The other solver is slower, and far closer.
            truth = exact(data, weight, interior=False, **options)
        assert rms(x, truth.x) - slack <= result.error_bound <= tol
    else:
        assert result.error_bound is None
        assert result.gap <= 1.01 * tol * (abs(result.objective) + data.size)
    low, high = options.get("bounds", (None, None))
    assert np.array_equal(x, x.clip(low, high))
    return result


@pytest.mark.parametrize("model", MODELS, ids="-".join)
@pytest.mark.sampled(strict=13)
def test_default_method(backend, model):
    result = check(backend, model, "auto", 1e-3)
    assert result.fused == backend.fused


@pytest.mark.parametrize("model", MODELS, ids="-".join)
def test_float32_and_tight_tolerances(model):
    check(BACKENDS["fused"], model, "auto", 3e-4, np.float32)
    check(BACKENDS["fused"], model, "primal-dual", 1e-6)


GAUSSIAN = ("signal", "image", "volume", "4-D", "colour", "complex", "huber", "bounds", "fidelity")
SWEPT = ("signal", "image", "volume", "4-D", "colour", "complex", "fidelity")
SIGNAL_KINDS = ("isotropic", "anisotropic", "symmetric")


def models(features, kinds=KINDS, boundaries=BOUNDARIES):
    return list(itertools.product(features, kinds, boundaries))


# What each method must solve. It must refuse all other models.
SOLVES = {
    "primal-dual": MODELS,
    "split-bregman": MODELS,
    "fixed-point": models(GAUSSIAN),
    "projected-gradient": models(GAUSSIAN),
    "alternating": models(GAUSSIAN, ["symmetric"]),
    "edge-colour": models(SWEPT, ["anisotropic"]) + models(["signal"], ["isotropic"]),
    "accelerated-edge-colour": models(SWEPT[:4], ["anisotropic"], ["neumann"])
    + models(["signal"], ["isotropic"], ["neumann"]),
    "direct": models(["signal"], SIGNAL_KINDS, ["neumann"]),
    "mm": models(["signal"], SIGNAL_KINDS, ["neumann"]),
}
PAIRS = list(dict.fromkeys((method, model[0]) for method in SOLVES for model in SOLVES[method]))


@pytest.mark.parametrize(("method", "feature"), PAIRS)
@pytest.mark.sampled(strict=13)
def test_each_method(backend, method, feature):
    """The compiled path takes every model. The slower backends take turns through them."""
    listed = [model for model in SOLVES[method] if model[0] == feature]
    if backend.name != "fused":
        listed = [listed[zlib.crc32(f"{backend.name}{method}{feature}".encode()) % len(listed)]]
    for model in listed:
        assert check(backend, model, method, 1e-2).method == method


@pytest.mark.parametrize("method", [name for name in METHODS if SOLVES[name] != MODELS])
def test_a_method_refuses_the_models_that_are_not_listed(method):
    for model in sorted(set(MODELS) - set(SOLVES[method])):
        data, weight, options = given(*model)
        with pytest.raises(ValueError, match=r"does not fit this model.*These do: 'auto'"):
            gputv.solve(data, weight, method=method, **options)


@pytest.mark.parametrize("tv", KINDS)
@pytest.mark.sampled(strict=2)
def test_the_bound_holds_far_from_convergence(backend, tv):
    data, weight, options, truth = case("image", tv, "neumann")
    for iterations in (0, 1, 2, 5, 11):
        result, x = backend.solve(data, weight, tol=0, max_iter=iterations, **options)
        assert rms(x, truth.x) <= result.error_bound
        assert truth.evaluate(x) - truth.objective <= result.gap + 1e-9


@pytest.mark.parametrize("tv", KINDS[:2])
@pytest.mark.sampled(strict=2)
def test_a_batch_is_its_items_each_with_its_weight(backend, tv):
    data = np.random.default_rng(3).random((4, 2, 5, 3, 2)) * np.array([1, 50])[:, None, None, None]
    weight = np.array([[0.05, 0.2, 0], [1, 4, 9]])
    options = {"tv": tv, "spacing": (2, 1)}
    result, x = backend.solve(
        data, weight[:, None, :, None], axes=(2, 0), channel_axis=-1, tol=2e-3, **options
    )
    objective = 0
    for i, j in np.ndindex(2, 3):
        truth = exact(data[:, i, :, j], weight[i, j], channel_axis=-1, tv=tv, spacing=(1, 2))
        assert rms(x[:, i, :, j], truth.x) - 1e-6 <= result.error_bound <= 2e-3
        objective += truth.evaluate(x[:, i, :, j])
    assert result.objective == pytest.approx(objective)
    assert np.array_equal(x[:, 0, :, 2], data[:, 0, :, 2])


@pytest.mark.parametrize(
    "model", [m for m in MODELS if m[0] in ("volume", "colour", "complex", "huber")], ids="-".join
)
def test_total_variation(model):
    data, weight, options, truth = case(*model)
    assert weight * gputv.total_variation(data, **options) == pytest.approx(truth.evaluate(data))
