"""Draws the README's picture from scikit-image's `camera`, a CC0 photograph by Lav Varshney."""

from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data

import gputv

clean = data.camera()[60:300, 130:450]
noisy = clean + np.random.default_rng(0).normal(0, 25, clean.shape)
pair = np.hstack([noisy, np.full((len(clean), 6), 255), gputv.denoise(noisy)])
path = Path(__file__).parents[1] / "images" / "before-after.png"
Image.fromarray(np.rint(pair.clip(0, 255)).astype(np.uint8)).save(path, optimize=True)
