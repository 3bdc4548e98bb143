"""gputv.jax, and the plain functions, on the real JAX."""

import numpy as np
import pytest

import gputv
from tests.gradients import CASES, GRAPH, compare, make
from tests.learning.plain import FUNCTIONS, IMAGE

jax = pytest.importorskip("jax")

from gputv.jax import denoise, denoise_graph  # noqa: E402

jnp = jax.numpy


@pytest.fixture
def _float64():
    """For the whole process, since callbacks may run on threads of their own."""
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)


@pytest.mark.usefixtures("_float64")
@pytest.mark.parametrize("name", CASES)
def test_gradients_match_finite_differences_under_jit(name):
    def loss(data, weight, cotangent):
        if CASES[name].on_graph:
            return jnp.vdot(cotangent, denoise_graph(data, GRAPH, weight, **CASES[name].options))
        return jnp.vdot(cotangent, denoise(data, weight, **CASES[name].options))

    compare(name, jax.jit(jax.grad(loss, (0, 1))))


def test_vmap_gives_what_a_batch_does():
    data, weights, cotangent = (jnp.asarray(array) for array in make("items"))

    def loss(data, weight, cotangent, **options):
        return jnp.vdot(cotangent, denoise(data, weight, tv="anisotropic", tol=1e-4, **options))

    mapped = jax.jit(jax.vmap(jax.grad(loss, (0, 1))))(data, weights, cotangent)
    batched = jax.grad(loss, (0, 1))(data, weights, cotangent, axes=(1, 2))
    for ours, theirs in zip(mapped, batched, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)
    shared = jax.vmap(denoise, (None, 0))(data[0], jnp.array([0.1, 0.2]))
    np.testing.assert_array_equal(shared[1], gputv.denoise(data[0], jnp.float32(0.2)))


@pytest.mark.parametrize("dtype", ["bfloat16", "float32"])
def test_types_are_kept(dtype):
    data = jnp.asarray(IMAGE, dtype)
    x, pull = jax.vjp(lambda data: denoise(data, 1), data)
    (gradient,) = pull(jnp.ones_like(x))  # denoising keeps the sum
    assert x.dtype == gradient.dtype == dtype
    assert jnp.all(gradient == 1)


def test_what_has_no_gradient_raises():
    data = jnp.asarray(IMAGE)
    with pytest.raises(ValueError, match="tv must be"):
        jax.jit(lambda x: denoise(x, 0.1, tv="upwind"))(data)
    with pytest.raises(ValueError, match="for each site; got shape"):
        jax.jit(denoise)(data, data.T)
    with pytest.raises(TypeError, match="may be traced"):
        jax.grad(lambda huber: denoise(data, 0.1, huber=huber).sum())(0.1)
    with pytest.raises((TypeError, ValueError), match="JVP"):
        jax.grad(jax.grad(lambda weight: denoise(data, weight)[0, 0] ** 2))(0.1)
    with pytest.raises(TypeError, match=r"use gputv\.jax"):
        jax.jit(lambda x: gputv.denoise(x, 0.1))(data)


@pytest.mark.usefixtures("_float64")
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_plain_functions_take_its_arrays(name):
    x = FUNCTIONS[name](jnp.asarray(IMAGE), jnp.asarray)
    assert isinstance(x, float if name == "total_variation" else jax.Array)
    np.testing.assert_array_equal(x, FUNCTIONS[name](IMAGE, np.asarray))
