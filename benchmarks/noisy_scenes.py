"""Noisy data with its clean reference, in groups: real exposures, and simulated noise on scenes.

Real pairs come from the folder that GPUTV_REAL_NOISE names: each of its folders holds files
NAME_noisy and NAME_clean. A case is `held_out` if no constant of the estimate was tuned on it.
"""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.stats import rice
from skimage import color, data, io, transform

SIDE = 192
TUNED_ON = {
    "photos": [f"{number:02}" for number in range(1, 16)],
    "fluorescence": ["01", "02", "04", "05", "07", "08", "10"],
}


class Case(NamedTuple):
    group: str
    name: str
    held_out: bool
    make: Callable  # returns the noisy data, the clean data, and the arguments of the call


def _grey(image):
    return 255 * color.rgb2gray(image) if image.ndim == 3 else image.astype(float)


def _cut(image, top, left):
    return image[top : top + SIDE, left : left + SIDE].astype(float)


# For each scene: its picture, the corner of the crop, and whether it is held out.
SCENES = {
    "camera": (data.camera, 64, 160, False),
    "astronaut": (data.astronaut, 30, 130, False),
    "coins": (data.coins, 60, 100, False),
    "moon": (data.moon, 100, 100, False),
    "grass": (data.grass, 0, 0, False),
    "brick": (data.brick, 0, 0, False),
    "coffee": (data.coffee, 100, 200, False),
    "chelsea": (data.chelsea, 60, 120, False),
    "rocket": (data.rocket, 200, 230, False),
    "tissue": (data.immunohistochemistry, 200, 200, False),
    "gravel": (data.gravel, 0, 0, False),
    "tripod": (data.camera, 300, 220, False),
    "motorcycle": (lambda: data.stereo_motorcycle()[0], 150, 250, True),
    "suit": (data.astronaut, 280, 60, True),
    "spoon": (data.coffee, 190, 300, True),
    "retina": (data.retina, 600, 180, True),
    "cell": (data.cell, 280, 330, True),
    "text": (lambda: data.text()[:, 100:272], 0, 0, True),
    "paws": (data.chelsea, 100, 250, True),
    "pebbles": (data.gravel, 300, 300, True),
}
TEXTURES = ("grass", "gravel", "pebbles")


def scene(name, colour=False):
    picture, top, left, _ = SCENES[name]
    return _cut(picture() if colour else _grey(picture()), top, left)


def volume(seed, side=48):
    """Blobs of several brightnesses, with soft edges, on a slope."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(side,) * 3), 4)
    steps = np.digitize(field / field.std(), [0.3, 1.0, 1.6])
    return ndimage.gaussian_filter(40 + 50.0 * steps, 0.7) + np.linspace(0, 20, side)


def _scaled(noise, sigma):
    return noise * (sigma / noise.std())


def white(clean, rng, sigma):
    return rng.normal(clean, sigma), clean


def shot(clean, rng, gain):
    """Photon counts times a gain, on an offset, with read noise."""
    return gain * rng.poisson(clean / gain) + rng.normal(100, 3, clean.shape), clean + 100


def rician(clean, rng, sigma):
    levels = np.linspace(0, 26, 200)
    mean = sigma * np.interp(clean / sigma, levels, rice.mean(levels))
    return np.hypot(rng.normal(clean, sigma), rng.normal(0, sigma, clean.shape)), mean


def filtered(clean, rng, width):
    return clean + _scaled(ndimage.gaussian_filter(rng.normal(size=clean.shape), width), 15), clean


def zoomed(clean, rng, factor):
    """A noisy picture, enlarged by cubic splines."""
    small = clean[tuple(slice(round(size / factor)) for size in clean.shape)]
    return tuple(ndimage.zoom(image, factor) for image in (rng.normal(small, 15), small))


def demosaicked(clean, rng, sigma):
    """Noise on a Bayer sensor, under bilinear interpolation."""
    rows, columns = np.indices(clean.shape[:2]) % 2
    filters = np.stack([rows + columns == 0, rows + columns == 1, rows + columns == 2], axis=-1)
    tent = np.outer([1, 2, 1], [1, 2, 1])[..., None] * 1.0

    def interpolate(image):
        filled = ndimage.convolve(image * filters, tent, mode="mirror")
        filled /= ndimage.convolve(1.0 * filters, tent, mode="mirror")
        return np.where(filters, image, filled)

    return interpolate(rng.normal(clean, sigma)), interpolate(clean)


def back_projected(clean, rng, window):
    """White noise in the sinogram of each slice, under a filtered back-projection."""
    side = clean.shape[-1]
    angles = np.linspace(0, 180, side, endpoint=False)
    slices = [
        transform.iradon(rng.normal(size=(side * 3 // 2, side)), angles, side, window, circle=False)
        for _ in range(clean.size // side**2)
    ]
    return clean + _scaled(np.reshape(slices, clean.shape), 15), clean


def on_zeros(clean, rng, side):
    patch = clean[tuple(slice(size // 3, size // 3 + side) for size in clean.shape)]
    margin = 108 if clean.ndim == 2 else 16
    return np.pad(rng.normal(patch, 15), margin), np.pad(patch, margin)


def counts(clean, rng, peak):
    mean = clean * (peak / 255)
    return rng.poisson(mean), mean


def _simulated(spoil, amount, source, seed, options):
    noisy, clean = spoil(source(), np.random.default_rng(seed), amount)
    return noisy.astype(np.float32), clean, options


def simulated():
    recipes = {
        "white": [(white, 5), (white, 20), (white, 50)],
        "signal-dependent": [(shot, 1), (shot, 6), (rician, 15)],
        "correlated": [
            *[(filtered, 0.7), (filtered, 1.2), (filtered, (0, 1.0)), (zoomed, 1.5), (zoomed, 2)],
            *[(back_projected, "ramp"), (back_projected, "hann"), (on_zeros, 40)],
        ],
        "poisson": [(counts, 3), (counts, 100)],
    }
    in_volumes = [(filtered, 0.7), (filtered, (0, 1.0, 1.0)), (zoomed, 2), (on_zeros, 16)]
    in_volumes += [(back_projected, "ramp"), (back_projected, "hann")]

    def case(group, name, held_out, source, spoil, amount, **options):
        name = f"{name} {spoil.__name__} {amount}"
        make = functools.partial(_simulated, spoil, amount, source, list(name.encode()), options)
        return Case(group, name, held_out, make)

    for name, (picture, *_, held_out) in SCENES.items():
        for group, kinds in recipes.items():
            if group == "white" or name not in TEXTURES:
                options = {"noise": "poisson"} if group == "poisson" else {}
                source = functools.partial(scene, name)
                yield from (case(group, name, held_out, source, *k, **options) for k in kinds)
        if picture().ndim == 3:
            source = functools.partial(scene, name, colour=True)
            yield case("correlated", name, held_out, source, demosaicked, 12, channel_axis=-1)
            for sigma in (5, 20):
                yield case("white", f"{name} RGB", held_out, source, white, sigma, channel_axis=-1)
    for seed in (0, 1, 2):
        source = functools.partial(volume, seed)
        yield from (case("correlated", f"volume {seed}", seed > 1, source, *k) for k in in_volumes)
        yield case("white", f"volume {seed}", seed > 1, source, white, 20)
        yield case("signal-dependent", f"volume {seed}", seed > 1, source, shot, 4)


def _pair(path, corner=False):
    paths = path, path.with_name(path.name.replace("_noisy", "_clean"))
    noisy, clean = (io.imread(each).astype(np.float32) for each in paths)
    if corner:
        ends = slice(SIDE // 2), slice(-SIDE // 2, None)
        emptiest = min(((y, x) for y in ends for x in ends), key=lambda part: clean[part].std())
        noisy, clean = noisy[emptiest], clean[emptiest]
    return noisy, clean, {"channel_axis": -1} if noisy.ndim == 3 else {}


def real():
    """Of each grey pair, the emptiest quarter is a case too."""
    folder = os.environ.get("GPUTV_REAL_NOISE")
    for group in sorted(path for path in Path(folder).iterdir() if path.is_dir()) if folder else ():
        for path in sorted(group.glob("*_noisy.*")):
            name = path.stem.removesuffix("_noisy")
            held_out = name not in TUNED_ON.get(group.name, ())
            yield Case(group.name, name, held_out, functools.partial(_pair, path))
            if io.imread(path).ndim == 2:
                corner = functools.partial(_pair, path, corner=True)
                yield Case(f"{group.name} corners", name, held_out, corner)
