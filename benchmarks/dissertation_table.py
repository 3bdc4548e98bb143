"""Reproduce Table 4.4 of Matamba Messi's dissertation: symmetric TV on Boat, by three algorithms.

    python benchmarks/dissertation_table.py FOLDER

FOLDER holds the standard 512x512 test image as boat.png. The exit status is 1 if a figure is
further than 0.15 dB from the published one.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from PIL import Image

import gputv

METHODS = ("projected-gradient", "alternating", "fixed-point")  # Algorithms 4.12, 4.15 and 4.17
# (1 / weight for an image in 0..1, sigma in grey levels): the PSNR of each algorithm
PUBLISHED = {
    (24, 15): (30.5134, 30.5148, 30.5166),
    (16, 20): (29.1286, 29.1311, 29.1350),
    (8, 25): (26.9855, 26.9904, 27.0197),
}
ALLOWED = 0.15


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="a folder that holds boat.png")
    path = parser.parse_args().folder / "boat.png"
    if not path.is_file():
        parser.error(f"{path} does not exist")
    clean, worst = np.array(Image.open(path).convert("L")) / 255, 0.0
    print("| weight | sigma | method | iterations | PSNR | published |")
    print("| --- " * 6 + "|")
    for (fit, sigma), row in PUBLISHED.items():
        noisy = np.random.default_rng(0).normal(clean, sigma / 255).astype(np.float32)
        for method, published in zip(METHODS, row, strict=True):
            result = gputv.solve(noisy, 1 / fit, tv="symmetric", method=method)
            psnr = -10 * np.log10(np.mean((result.x - clean) ** 2))
            worst = max(worst, abs(psnr - published))
            cells = f"1/{fit}", sigma, method, result.iterations, f"{psnr:.2f}", f"{published:.2f}"
            print("|", " | ".join(map(str, cells)), "|")
    print(f"\nThe largest difference is {worst:.3f} dB; {ALLOWED} is allowed.")
    return int(worst > ALLOWED)


if __name__ == "__main__":
    sys.exit(main())
