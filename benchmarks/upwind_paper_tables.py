"""Iterations to certify 0.25 on the square, beside Tables 5.1 and 5.2 of the upwind paper.

Chambolle, Levine and Lucier: An upwind finite-difference method for TV-based image smoothing.
Coarse grids count by their share of the pixels, as in their (5.3).
"""

from functools import partial

import numpy as np

import gputv

SIZE = 128
PRINTED = {  # lambda, tv: without and with their multiscale start
    (3.771636443, "isotropic"): (4815, 1393),
    (7.820179629, "isotropic"): (21772, 2358),
    (16.26268646, "isotropic"): (119468, 10047),
    (3.771636443, "upwind"): (4293, 1694),
    (7.820179629, "upwind"): (5414, 2574),
    (16.26268646, "upwind"): (13049, 3476),
}
RUNS = {
    "projected gradient": {"method": "projected-gradient", "multiscale": False},
    "with multiscale": {"method": "projected-gradient", "multiscale": True},
    "primal-dual": {"multiscale": False},
    "default": {},
}


def main() -> None:
    square = np.pad(np.full((SIZE // 2,) * 2, 255.0), SIZE // 4)
    print("| lambda | tv | Table 5.1 | Table 5.2 |", " | ".join(RUNS), "| error at Table 5.1 |")
    print("| --- | --- |" + " ---: |" * (3 + len(RUNS)))
    for (lam, tv), printed in PRINTED.items():
        solve = partial(gputv.solve, square, lam * SIZE, tv=tv, boundary="dirichlet")
        counts = [solve(tol=0.25, max_iter=10**6, **run).iterations for run in RUNS.values()]
        early = solve(tol=0, max_iter=printed[0], method="projected-gradient").x
        error = np.sqrt(np.mean((early - solve(tol=0.01).x) ** 2))
        cells = *(f"{n:,}" for n in (*printed, *counts)), f"{error:.2f}"
        print(f"| {lam:.2f} | {tv} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
