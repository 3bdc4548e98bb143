"""What a weight map and a gradient cost at 512x512, in plain solves."""

import itertools

import numpy as np
import pytest
from skimage import data

import gputv
from benchmarks.cases import minimiser, noisy, rms, take_turns

WEIGHT = 0.1


@pytest.mark.benchmark(group="a weight map at 512x512")
@pytest.mark.parametrize("tv", ["isotropic", "anisotropic"])
def test_weight_map(benchmark, tv):
    """The map runs from half of the plain weight to one and a half times it."""
    image, wave = noisy("camera"), np.sin(np.arange(512, dtype=np.float32) / 20)
    weights = {"plain": WEIGHT, "map": WEIGHT * (1 + np.outer(wave, wave) / 2)}
    calls = {name: lambda w=w: gputv.denoise(image, w, tv=tv) for name, w in weights.items()}
    take_turns(benchmark, calls, rounds=30)
    best = benchmark.extra_info["in turns"]
    benchmark.extra_info.update({"label": tv, "in plain solves": best["map"] / best["plain"]})


def unrolled(torch, image, weight):
    """The iterates of Algorithm 2 of Chambolle and Pock, for autograd to record."""
    pad, primal, extrapolated = torch.nn.functional.pad, image, image
    down, right, tau, sigma = torch.zeros_like(image), torch.zeros_like(image), 1.0, 1 / 8
    while True:
        down = down + sigma * pad(extrapolated.diff(dim=0), (0, 0, 0, 1))
        right = right + sigma * pad(extrapolated.diff(dim=1), (0, 1))
        shrink = weight * torch.maximum(down * down + right * right, weight * weight).rsqrt()
        down, right = down * shrink, right * shrink
        divergence = down - down.roll(1, 0) + right - right.roll(1, 1)
        before, primal = primal, (primal + tau * (image + divergence)) / (1 + tau)
        theta = (1 + tau) ** -0.5
        tau, sigma, extrapolated = theta * tau, sigma / theta, primal + theta * (primal - before)
        yield primal


@pytest.mark.benchmark(group="forward and backward at 512x512")
def test_gradient(benchmark):
    """The unrolled solver gets just the iterations that bring it as near to the minimiser."""
    torch = pytest.importorskip("torch")
    from gputv.torch import denoise

    image, truth = noisy("camera"), minimiser("camera", WEIGHT, 1e-3)
    error = rms(gputv.denoise(image, WEIGHT), truth)
    iterates = enumerate(unrolled(torch, torch.tensor(image), torch.tensor(WEIGHT)))
    count = next(index for index, x in iterates if rms(x.numpy(), truth) <= error)
    clean = torch.tensor(data.camera() / 255, dtype=torch.float32)

    def by_unrolling(*given):
        return next(itertools.islice(unrolled(torch, *given), count, None))

    def gradients(solver, dtype=torch.float32):
        given = [torch.tensor(a, dtype=dtype, requires_grad=True) for a in (image, WEIGHT)]
        return torch.autograd.grad((solver(*given) - clean).square().sum(), given)

    calls = {"implicit": lambda: gradients(denoise), "unrolled": lambda: gradients(by_unrolling)}
    calls["plain"] = lambda: gputv.denoise(image, WEIGHT)
    # Each runs three times on end, as in a training loop, so that it also finds the caches warm.
    take_turns(benchmark, {(name, k): calls[name] for name in calls for k in range(3)}, rounds=3)
    times = benchmark.extra_info.pop("in turns")
    best = {name: min(times[name, k] for k in range(3)) for name in calls}
    exact = gradients(lambda *given: denoise(*given, tol=2e-5), torch.float64)
    figures = {
        "seconds": best["implicit"],
        "in plain solves": best["implicit"] / best["plain"],
        "faster than unrolling": best["unrolled"] / best["implicit"],
        "unrolled iterations": count + 1,
    }
    for name in ("implicit", "unrolled"):
        for what, ours, theirs in zip(("data", "weight"), calls[name](), exact, strict=True):
            figures[f"{name}, error in the {what}"] = float((ours - theirs).norm() / theirs.norm())
    benchmark.extra_info.update(figures)
