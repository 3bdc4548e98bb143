"""Small noisy volumes, and the comparison that the two certificates allow."""

import numpy as np

from tests.oracle import rms


def blobs(shape, dtype=np.float64, seed=0):
    """A bright ball on a ramp, with noise of deviation 0.1. The ball's edge crosses every cut."""
    axes = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij", sparse=True)
    clean = (sum(axis**2 for axis in axes) < 0.2 * len(shape)) + 0.2 * axes[0]
    return (clean + 0.1 * np.random.default_rng(seed).standard_normal(shape)).astype(dtype)


def assert_within_bounds(chunked, whole):
    x = np.asarray(chunked.x)
    assert (x.shape, x.dtype) == (whole.x.shape, whole.x.dtype)
    assert chunked.converged
    assert rms(np.abs(x - whole.x)) <= chunked.error_bound + whole.error_bound
