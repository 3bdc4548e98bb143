"""Clean scenes, and the best that any weight can do for their noisy copies."""

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize_scalar
from skimage import data

import gputv


def photograph(side=128):
    return data.camera()[64 : 64 + side, 192 : 192 + side].astype(float)


def colour_photograph():
    return data.astronaut()[60:156, 170:266].astype(float)


def steps(length=2000):
    return np.repeat(np.random.default_rng(3).uniform(0, 255, length // 50), 50)


def ball(side=24):
    radius = np.linalg.norm(np.indices((side,) * 3) - side / 2, axis=0)
    return 50 + 150.0 * (radius < side / 3)


def noisy(clean, sigma, seed=0):
    return np.random.default_rng(seed).normal(clean, sigma)


def filtered(shape, sigma, width=0.7, seed=0):
    """Noise whose neighbours are correlated, with this RMS."""
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return noise * sigma / noise.std()


def shot(clean, gain=4):
    """Photon counts on an offset of 100, with read noise."""
    return noisy(100 + gain * np.random.default_rng(1).poisson(clean / gain), 3)


def psnr(answer, clean):
    return 10 * np.log10(255**2 / np.mean(np.abs(answer - clean) ** 2))


def best_psnr(given, clean, around, **options):
    """Over the weights within a factor of 8 of `around`, with the clean data in hand."""

    def loss(exponent):
        return -psnr(gputv.denoise(given, around * 2**exponent, **options), clean)

    return -minimize_scalar(loss, bounds=(-3, 3), options={"xatol": 0.1}).fun
