"""Reproduce Table 4.1 of Niyobuhungiro et al., "Iterative TV minimization on the graph".

Each cell is the best PSNR over the weight, with anisotropic TV and unclipped Gaussian noise, by
the paper's edge-colour sweeps. It exits with 1 if a cell is over 0.15 dB under the printed one.

    python benchmarks/graph_paper_table.py FOLDER

FOLDER holds the 512x512 8-bit test images man, couple, hill and boat, in any format Pillow reads.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.optimize import minimize_scalar

import gputv

PRINTED = {
    "man": {10: 32.77, 20: 29.34, 50: 25.88},
    "couple": {10: 32.44, 20: 28.90, 50: 24.75},
    "hill": {10: 32.57, 20: 29.50, 50: 26.23},
    "boat": {10: 32.49, 20: 29.17, 50: 25.43},
}
SIGMAS = (10, 20, 50)
ALLOWANCE = 0.15


def best_psnr(clean, sigma):
    """The highest PSNR and the weight that gives it."""
    noisy = (clean + np.random.default_rng(sigma).normal(0, sigma, clean.shape)).astype(np.float32)
    latest = None

    def loss(weight):
        nonlocal latest
        latest = gputv.solve(
            noisy, weight, tv="anisotropic", method="edge-colour", relaxation=1.7, init=latest
        )
        return 10 * np.log10(np.mean((latest.x - clean) ** 2) / 255**2)

    best = minimize_scalar(loss, bounds=(0.2 * sigma, 1.2 * sigma), options={"xatol": sigma / 100})
    return -best.fun, best.x


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds man, couple, hill and boat")
    folder = parser.parse_args(arguments).folder
    if not folder.is_dir():
        parser.error(f"{folder} is not a folder")
    readable = Image.registered_extensions()
    files = {p.stem.lower(): p for p in sorted(folder.iterdir()) if p.suffix.lower() in readable}
    names = [name for name in PRINTED if name in files]
    if not names:
        parser.error(f"{folder} holds none of the images {', '.join(PRINTED)}")
    for name in sorted(PRINTED.keys() - names):
        print(f"{name} is not in {folder}, and is left out", file=sys.stderr)

    print("| image | sigma | printed | gputv | difference | weight |")
    print("| --- | --- | --- | --- | --- | --- |")
    differences = []
    for name in names:
        with Image.open(files[name]) as image:
            clean = np.asarray(image.convert("L"), np.float64)
        for sigma in SIGMAS:
            psnr, weight = best_psnr(clean, sigma)
            printed = PRINTED[name][sigma]
            differences.append(psnr - printed)
            cells = f"{printed:.2f} | {psnr:.2f} | {psnr - printed:+.2f} | {weight:.1f}"
            print(f"| {name} | {sigma} | {cells} |", flush=True)
    return int(min(differences) < -ALLOWANCE)


if __name__ == "__main__":
    sys.exit(main())
