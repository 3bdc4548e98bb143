"""The default method against the published one from which it departs."""

import numpy as np
import pytest
from skimage import data

import gputv

IMAGE = data.camera()[100:140, 200:240] / 255 + np.random.default_rng(0).normal(0, 0.1, (40, 40))


def divergence(p):
    return np.diff(p[0], axis=0, prepend=0) + np.diff(p[1], axis=1, prepend=0)


def algorithm_2(image, weight, iterations, gamma=0.35):
    """Of Chambolle and Pock (2011), with a first tau of 1."""
    u, extrapolated, p, tau, sigma = image, image, np.zeros((2, *image.shape)), 1.0, 1 / 8
    for _ in range(iterations):
        p[0, :-1] += sigma * np.diff(extrapolated, axis=0)
        p[1, :, :-1] += sigma * np.diff(extrapolated, axis=1)
        p /= np.maximum(1, np.hypot(*p) / weight)
        before, u = u, (u + tau * (image + divergence(p))) / (1 + tau)
        theta = (1 + 2 * gamma * tau) ** -0.5
        extrapolated, tau, sigma = u + theta * (u - before), tau * theta, sigma / theta
    return u, p


def gap(image, weight, u, p):
    rises = [np.diff(u, axis=axis, append=np.take(u, [-1], axis)) for axis in (0, 1)]
    primal = np.sum((u - image) ** 2) / 2 + weight * np.hypot(*rises).sum()
    return primal - np.sum(image**2 - (image + divergence(p)) ** 2) / 2


@pytest.mark.parametrize(("weight", "iterations"), [(0.1, 100), (0.4, 300)])
def test_its_gap_is_smaller_after_three_quarters_of_the_iterations(weight, iterations):
    """Not so under a light weight, for which both need only a few dozen."""
    ours = gputv.solve(IMAGE, weight, tol=0, max_iter=iterations * 3 // 4)
    assert ours.gap == pytest.approx(gap(IMAGE, weight, ours.x, ours.dual), rel=1e-4)
    assert ours.gap < gap(IMAGE, weight, *algorithm_2(IMAGE, weight, iterations))
