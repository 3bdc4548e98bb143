"""Repeat Tables 4.1 to 4.4 of Matamba Messi's dissertation: symmetric TV by three algorithms.

    python benchmarks/dissertation_table.py FOLDER

FOLDER holds standard 512x512 test images as PNG files, among them boat.png, the image of Table 4.4.
The exit status is 1 if a PSNR on Boat is further than 0.15 dB from the published one.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from PIL import Image

import gputv

METHODS = ("projected-gradient", "alternating", "fixed-point")  # Algorithms 4.12, 4.15 and 4.17
# (1 / weight for an image in 0..1, sigma in grey levels): each algorithm's PSNR and iterations
PUBLISHED = {
    (24, 15): ((30.5134, 1000), (30.5148, 102), (30.5166, 1000)),
    (16, 20): ((29.1286, 1000), (29.1311, 127), (29.1350, 1000)),
    (8, 25): ((26.9855, 1000), (26.9904, 663), (27.0197, 1000)),
}
STEP, MOST_ITERATIONS, LEAST_CHANGE = 1 / 8, 1000, 1e-8  # the dissertation's
TOL, ALLOWED = 1e-3, 0.15


def by_his_rule(clean, noisy, weight, options):
    """The PSNR and the iterations, once the mean squared error has stopped changing."""
    errors = []

    def has_settled(result):
        errors.append(np.mean((result.x - clean) ** 2))
        # The first iteration moves only the dual.
        return len(errors) > 2 and abs(errors[-1] - errors[-2]) < LEAST_CHANGE

    stopping = {"tol": 0, "max_iter": MOST_ITERATIONS, "check_every": 1, "callback": has_settled}
    iterations = gputv.solve(noisy, weight, **options, **stopping).iterations
    return -10 * np.log10(errors[-1]), iterations


def row(name, fit, sigma, outcomes, certified):
    cells = (f"{psnr:.2f} ({iterations})" for psnr, iterations in outcomes)
    print(f"| {name} | 1/{fit} | {sigma} |", " | ".join(cells), f"| {certified} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="a folder that holds boat.png")
    paths, worst = sorted(parser.parse_args().folder.glob("*.png")), 0.0
    if "boat" not in (path.stem for path in paths):
        parser.error("the folder holds no boat.png")
    print(f"| image | weight | sigma | 4.12 | 4.15 | 4.17 | iterations to certify {TOL} |")
    print("| --- " * 7 + "|")
    for path in paths:
        clean = np.array(Image.open(path).convert("L")) / 255
        for (fit, sigma), published in PUBLISHED.items():
            noisy = np.random.default_rng(0).normal(clean, sigma / 255).astype(np.float32)
            runs = [{"tv": "symmetric", "method": method, "step": STEP} for method in METHODS]
            ours = [by_his_rule(clean, noisy, 1 / fit, run) for run in runs]
            counts = (gputv.solve(noisy, 1 / fit, tol=TOL, **run).iterations for run in runs)
            row(path.stem.title(), fit, sigma, ours, "; ".join(f"{n:,}" for n in counts))
            if path.stem == "boat":
                row("Boat, printed", fit, sigma, published, "")
                worst = max(worst, np.abs(np.subtract(ours, published))[:, 0].max())
    print(f"\nThe largest difference is {worst:.3f} dB; {ALLOWED} is allowed.")
    return int(worst > ALLOWED)


if __name__ == "__main__":
    sys.exit(main())
