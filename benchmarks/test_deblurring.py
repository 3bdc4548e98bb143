"""Deblurring: the time to an excess of 1e-4, the automatic weight, and the peak memory.

A peer gets the best parameters of a grid, tried on a 128x128 crop, and just the iterations that
bring its objective within 1e-4. gputv gets no parameter, and runs until its gap stops it.
"""

import contextlib
import functools
import itertools
import tracemalloc

import numpy as np
import pylops
import pyproximal
import pytest
from pyproximal.optimization import primal, primaldual
from scipy import fft, ndimage
from skimage import color, data, restoration

import gputv
from benchmarks.cases import PHOTOGRAPHS, phantom, take_turns

WEIGHT, NOISE, EXCESS = 1e-3, 0.01, 1e-4
TIMED = 3  # FISTA with PyProximal's TV takes minutes, so only these iterations are timed
BLURS = {
    "Gaussian": ndimage.gaussian_filter(np.pad([[1.0]], 8), 2.0),
    "motion": np.eye(11) / 11,
    "box": np.ones((9, 9)) / 81,
}


def grey(name):
    image = getattr(data, name)()
    return (color.rgb2gray(image) if image.ndim == 3 else image / 255).astype("f4")


class Scene:
    """A periodic blur, which is what SPORCO takes. All compute in float32, with SciPy's FFT."""

    def __init__(self, clean):
        blurred = ndimage.convolve(clean, BLURS["Gaussian"], mode="wrap")
        self.y = np.random.default_rng(0).normal(blurred, NOISE).astype("f4")
        self.kernel = np.roll(np.pad(BLURS["Gaussian"], (0, len(clean) - 17)), (-8, -8), (0, 1))
        self.transfer = fft.rfft2(self.kernel.astype("f4")).real
        self.blur = pylops.FunctionOperator(self.apply, self.apply, self.y.size, dtype="f4")

    def apply(self, x):
        spectrum = fft.rfft2(x.reshape(self.y.shape), workers=-1) * self.transfer
        return fft.irfft2(spectrum, workers=-1).ravel()

    def excess(self, x, boundary):
        misfit = np.sum((self.apply(x.astype(float)) - self.y.ravel()) ** 2) / 2
        variation = gputv.total_variation(x.reshape(self.y.shape), boundary=boundary)
        return (misfit + WEIGHT * variation) / self.least(boundary) - 1

    @functools.cache  # noqa: B019
    def least(self, boundary):
        """From 600 iterations of FISTA, after which the excess is about 1e-7."""
        g = gputv.TotalVariation(WEIGHT, self.y.shape, boundary=boundary, tol=0, max_iter=40)
        misfit = pyproximal.L2(Op=self.blur, b=self.y.ravel())
        x = primal.ProximalGradient(
            misfit, g, self.y.ravel(), tau=1, niter=600, acceleration="fista"
        )
        return np.sum((self.apply(x.astype(float)) - self.y.ravel()) ** 2) / 2 + g(x)


def fista(scene, count, callback, inner):
    misfit = pyproximal.L2(Op=scene.blur, b=scene.y.ravel())
    tv = pyproximal.TV(scene.y.shape, WEIGHT, niter=inner)
    options = {"tau": 1.0, "niter": count, "acceleration": "fista", "callback": callback}
    primal.ProximalGradient(misfit, tv, scene.y.ravel(), **options)


def primal_dual(scene, count, callback, steps):
    (tau, scale), size = steps, scene.y.size
    gradient = scale * pylops.Gradient(scene.y.shape, kind="forward", dtype="f4")
    terms = [pyproximal.L2(b=scene.y.ravel()), pyproximal.L21(2, WEIGHT / scale)]
    stack = pyproximal.VStack(terms, nn=[size, 2 * size]), pylops.VStack([scene.blur, gradient])
    mu = 0.99 / (tau * max(1, 8 * scale**2))  # the two norms peak at opposite frequencies
    options = {"niter": count, "callback": callback}
    primaldual.PrimalDual(pyproximal.Box(), *stack, scene.y.ravel(), tau, mu, **options)


def sporco(scene, count, callback, rho):
    solver = pytest.importorskip("sporco.admm.tvl2").TVL2Deconv
    options = {"MaxMainIter": count, "RelStopTol": 0, "FastSolve": True, "rho": rho}
    # Its differences are backward ones, so it gets the image upside down.
    options["Callback"] = callback and (lambda state: callback(state.X[::-1, ::-1]))
    options = solver.Options(options | {"AutoRho": {"Enabled": False}})
    solver(scene.kernel.astype("f4"), scene.y[::-1, ::-1].copy(), WEIGHT, options).solve()


# The function, the boundary of its total variation, and its parameters
PEERS = {
    "PyProximal, FISTA": (fista, "neumann", (20, 40)),
    "PyProximal, PrimalDual": (
        primal_dual,
        "neumann",
        list(itertools.product((5.0, 9.0, 15.0), (0.2, 0.35))),
    ),
    "SPORCO, TVL2Deconv": (sporco, "periodic", (0.005, 0.01, 0.02, 0.04, 0.08)),
}


def iterations_needed(scene, peer, parameter, most):
    run, boundary, _ = PEERS[peer]
    counter = itertools.count(1)

    def watch(x):
        if (done := next(counter)) % 4 == 0 and scene.excess(x, boundary) <= EXCESS:
            raise StopIteration(done)

    try:
        run(scene, most, watch, parameter)
    except StopIteration as stop:
        return stop.value
    return most


@functools.cache
def scenes():
    return Scene(grey("camera")[100:228, 200:328]), Scene(grey("camera"))


@pytest.mark.parametrize("peer", PEERS)
def test_time_to_equal_accuracy(benchmark, peer):
    (crop, scene), (run, _, parameters) = scenes(), PEERS[peer]
    benchmark.group = f"deblurring 512x512 to an excess of 1e-4, against {peer}"

    counts = {parameter: iterations_needed(crop, peer, parameter, 300) for parameter in parameters}
    best = min(parameters, key=lambda p: (counts[p] == 300, counts[p] * (p if run is fista else 1)))
    needed = counts[best] if run is fista else iterations_needed(scene, peer, best, 1000)
    ours = functools.partial(gputv.deconvolve, scene.y, BLURS["Gaussian"], WEIGHT, mode="wrap")
    timed = TIMED if run is fista else needed
    take_turns(benchmark, {"gputv": ours, peer: lambda: run(scene, timed, None, best)}, rounds=2)
    benchmark.extra_info["in turns"][peer] *= needed / timed
    excess = scene.excess(ours(), "neumann")
    benchmark.extra_info.update({"peer's iterations": needed, "with": str(best), "excess": excess})
    assert counts[best] < 300


@pytest.mark.benchmark(group="deblurring with the automatic weight, in dB")
@pytest.mark.parametrize("blur", BLURS)
@pytest.mark.parametrize("name", ["camera", *PHOTOGRAPHS])
def test_automatic_weight(benchmark, name, blur):
    """The central 256x256 pixels of the blurred whole. The peers get a margin of mirror images."""
    whole, psf, seen = grey(name), BLURS[blur], []
    crop = tuple(slice(size // 2 - 128, size // 2 + 128) for size in whole.shape)
    y = np.random.default_rng(0).normal(ndimage.convolve(whole, psf)[crop], NOISE).astype("f4")

    def psnr(x):
        return float(-10 * np.log10(np.mean((x - whole[crop]) ** 2)))

    automatic = psnr(benchmark.pedantic(gputv.deconvolve, (y, psf), {"callback": seen.append}))
    best = automatic
    for stride in (2**0.5, 2**-0.5):  # uphill, to either side
        for step in itertools.count(1):
            if (score := psnr(gputv.deconvolve(y, psf, seen[0].weight * stride**step))) <= best:
                break
            best = score
    padded, inside = np.pad(y, 32, "symmetric"), (slice(32, -32),) * 2
    lucy = [restoration.richardson_lucy(padded.clip(0), psf, n)[inside] for n in (5, 10, 20, 40)]
    wiener = restoration.unsupervised_wiener(padded, psf, rng=0)[0][inside]
    figures = {"blurred": psnr(y), "automatic": automatic, "lost": best - automatic}
    peers = {"richardson_lucy": max(map(psnr, lucy)), "unsupervised_wiener": psnr(wiener)}
    benchmark.extra_info.update(label=f"{name}, {blur}", **figures, **peers)


@pytest.mark.benchmark(group="deconvolving 64x256x256")
def test_peak_memory(benchmark):
    psf = ndimage.gaussian_filter(np.pad([[[1.0]]], 4), 1.0)
    volume = ndimage.gaussian_filter(phantom(256)[96:160], 1.0)
    volume += np.random.default_rng(0).normal(0, NOISE, volume.shape).astype("f4")
    with contextlib.ExitStack() as stack:
        tracemalloc.start()
        stack.callback(tracemalloc.stop)
        benchmark.pedantic(gputv.deconvolve, (volume, psf, 2e-3))
        peak = tracemalloc.get_traced_memory()[1] + volume.nbytes
    padded = 4 * np.prod(np.add(volume.shape, 8))
    benchmark.extra_info["peak with the input, in padded inputs"] = float(peak / padded)
