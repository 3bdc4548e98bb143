"""The backward pass that PyTorch and JAX share, against finite differences."""

import tracemalloc

import numpy as np
import pytest

import gputv
from gputv._api.differentiable import Differentiable
from gputv._backends import devices
from tests.gradients import CASES, GRAPH, compare, make


def gradients_by(layer, array=np.asarray, host=np.asarray):
    def gradients(data, weight, cotangent):
        weight = array(weight)
        return map(
            host, layer.backward(layer.forward(array(data), weight), weight, array(cotangent))
        )

    return gradients


@pytest.mark.parametrize("name", CASES)
def test_gradients_match_finite_differences(name):
    options = CASES[name].options
    graph = {"graph": GRAPH} if CASES[name].on_graph else {}
    compare(name, gradients_by(Differentiable(options, **graph)))


@pytest.mark.parametrize("name", ["huber map", "signals"])
def test_every_backend_gives_them(backend, name):
    layer = Differentiable(CASES[name].options | backend.options)
    compare(name, gradients_by(layer, backend.array, backend.host))


def test_a_step_has_a_closed_form():
    """Its two levels are the means of their samples, and move by the weight over their count."""
    step, cotangent = np.array([0.0, 0.5, 8, 8.5, 8]), np.array([1.0, 3, 2, 0, 1])
    by_data, by_weight = gradients_by(Differentiable({}))(step, 2.0, cotangent)
    np.testing.assert_allclose(by_data, [2, 2, 1, 1, 1])
    assert by_weight == pytest.approx(2 - 1)


def test_weights_of_zero_have_the_derivative_from_above():
    data, weight, cotangent = make("isotropic map")
    gradients = gradients_by(Differentiable({"tol": 1e-7}))
    for given in (0 * weight, weight * (data > 0.5)):
        raised, step = np.where(given == 0, 1e-5, 0), 1e-5
        change = np.subtract(*(gputv.denoise(data, w, tol=3e-7) for w in (given + raised, given)))
        _, by_weight = gradients(data, given, cotangent)
        assert np.vdot(by_weight, raised) / step == pytest.approx(
            np.vdot(cotangent, change) / step, rel=2e-2
        )


@pytest.mark.parametrize(("scale", "force"), [(1e-20, 1e20), (1e20, 1e-25)])
def test_float32_of_any_scale(scale, force):
    data, weight, cotangent = make("isotropic")
    expected = gradients_by(Differentiable({"tol": 1e-6}))(data, weight, cotangent)
    given = (np.float32(a) for a in (data * scale, weight * scale, cotangent * force))
    found = gradients_by(Differentiable({"tol": 2e-4 * scale}))(*given)
    for ours, theirs in zip(found, expected, strict=True):
        assert np.linalg.norm(ours / force - theirs) < 0.05 * np.linalg.norm(theirs)


def test_an_answer_that_is_flat_but_for_rounding_averages_everything():
    data, layer = np.repeat([1e3, -1e3], 50), Differentiable({})
    solved, cotangent = layer.forward(data, 1e6), np.arange(100.0)
    solved.x[...] = 1e-16 * (cotangent % 2)
    by_data, by_weight = layer.backward(solved, 1e6, cotangent)
    assert (np.unique(by_data).tolist(), by_weight) == ([49.5], 0)


def test_an_overflowed_cotangent_spoils_only_its_item():
    data, weight, cotangent = make("items")
    gradients = gradients_by(Differentiable({"axes": (1, 2)}))
    expected = list(gradients(data, weight, cotangent))
    cotangent[0, 1, 1] = np.inf
    for ours, theirs in zip(gradients(data, weight, cotangent), expected, strict=True):
        assert np.isnan(ours[0]).all()
        np.testing.assert_allclose(ours[1], theirs[1])


def test_memory_does_not_grow_with_the_iterations():
    data, peaks = np.random.default_rng(0).random((64, 64)), []
    for tol in (1e-2, 1e-2, 1e-5):
        tracemalloc.start()
        list(gradients_by(Differentiable({"tol": tol}))(data, 0.2, data))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


@pytest.mark.parametrize(
    "options",
    [
        {"tv": "upwind"},
        {"tv": "symmetric"},
        {"tv": "tgv"},
        {"noise": "poisson"},
        {"boundary": "dirichlet"},
        {"bounds": (0, 1)},
        {"fidelity": np.ones(3)},
        {"nan": "inpaint"},
        {"sigma": 0.1},
        {"out": np.ones(3)},
    ],
    ids=str,
)
def test_other_models_raise(options):
    with pytest.raises((TypeError, ValueError), match=f"^{next(iter(options))} "):
        Differentiable(options)


@pytest.mark.gpu
@pytest.mark.parametrize("tv", ["isotropic", "anisotropic"])
def test_arrays_stay_on_the_gpu_and_work_on_the_given_stream(driver, tv):
    import cupy

    host, layer = (
        np.random.default_rng(0).random((3, 40, 40), np.float32),
        Differentiable({"tv": tv}),
    )
    stream, expected = cupy.cuda.Stream(), list(gradients_by(layer)(*host))
    arrays = [cupy.asarray(array) for array in host]
    list(gradients_by(layer, cupy.asarray, cupy.asarray)(*arrays))  # the kernels check themselves
    counts = driver.count()
    with devices.on_stream(0, stream.ptr):
        found = list(gradients_by(layer, cupy.asarray, cupy.asarray)(*arrays))
    assert set(counts.streams) == {(0, stream.ptr)}
    assert max(*counts.downloads, *counts.uploads) < host[0].nbytes / 10
    assert np.linalg.norm(found[0].get() - expected[0]) < 0.1 * np.linalg.norm(expected[0])
