"""Denoise a real photograph, and say how well that went: `make demo`."""

import sys
import time
from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data, metrics

import gputv

NOISE, WEIGHT, TOL = 0.1, 0.08, 1e-3


def main(picture: Path) -> None:
    clean = data.camera().astype(np.float32) / 255
    noisy = clean + np.random.default_rng(0).normal(0, NOISE, clean.shape).astype(np.float32)

    start = time.perf_counter()
    result = gputv.solve(noisy, WEIGHT, tol=TOL)
    seconds = time.perf_counter() - start

    picture.parent.mkdir(parents=True, exist_ok=True)
    pair = np.hstack([noisy, result.x]).clip(0, 1)
    Image.fromarray(np.rint(255 * pair).astype(np.uint8)).save(picture)

    before, after = (metrics.peak_signal_noise_ratio(clean, x) for x in (noisy, result.x))
    path = f"{'fused kernels' if result.fused else 'Array API code'} on {result.device}"
    print(f"photograph  camera, 512x512, in 0..1, with noise of {NOISE}; weight {WEIGHT}")
    print(f"PSNR        {before:.2f} dB before, {after:.2f} dB after")
    print(f"certified   within {result.error_bound:.2e} RMS of the exact minimiser")
    print(f"time        {1e3 * seconds:.1f} ms, {result.iterations} iterations, {path}")
    print(f"picture     {picture} (noisy and denoised)")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out/demo.png"))
