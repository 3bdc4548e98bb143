"""Tables 5.1 to 5.3 of the upwind paper: iterations to certify 0.25 on the square, and its error.

Chambolle, Levine and Lucier: An upwind finite-difference method for TV-based image smoothing.
Coarse grids count by their share of the pixels, as in their (5.3).
"""

from functools import partial

import numpy as np

import gputv

SIZE, FINEST = 128, 2048
STEPS = {"isotropic": 1 / 8, "upwind": 1 / 16}
# lambda, tv: Tables 5.1 and 5.2 at N = 128, and Table 5.3 at N = 128, 256 and 512
PRINTED = {
    (3.771636443, "isotropic"): (4815, 1393, (1.613, 0.962, 0.554)),
    (7.820179629, "isotropic"): (21772, 2358, (1.889, 1.134, 0.654)),
    (16.26268646, "isotropic"): (119468, 10047, (2.113, 1.249, 0.733)),
    (3.771636443, "upwind"): (4293, 1694, (1.533, 0.900, 0.508)),
    (7.820179629, "upwind"): (5414, 2574, (1.813, 1.041, 0.578)),
    (16.26268646, "upwind"): (13049, 3476, (2.045, 1.145, 0.639)),
}


def solver(size, lam, tv):
    square = np.pad(np.full((size // 2,) * 2, 255.0), size // 4)
    return partial(gputv.solve, square, lam * size, tv=tv, boundary="dirichlet")


def continuous_minimiser(lam):
    """Its level lines are the square with corners of radius r, at the height 255 - lambda / r."""
    centres = (np.arange(FINEST // 2) + 0.5) / FINEST
    depth = np.minimum(centres, 0.5 - centres)
    radius = depth[:, None] + depth + np.sqrt(2 * depth[:, None] * depth)
    plateau = 0.5 / (2 + np.sqrt(np.pi))  # the radius of the square's Cheeger set
    return np.pad(np.maximum(255 - lam / np.minimum(radius, plateau), 0), FINEST // 4)


def distance(size, lam, tv):
    x = solver(size, lam, tv)(tol=0.25).x
    error = x.repeat(FINEST // size, 0).repeat(FINEST // size, 1) - continuous_minimiser(lam)
    return np.sqrt(np.mean(error**2))


def main() -> None:
    print(
        "| lambda | tv | N = 128, printed | gputv | 256, printed | gputv | 512, printed | gputv |"
    )
    print("| --- | --- |" + " ---: |" * 6)
    for (lam, tv), (*_, errors) in PRINTED.items():
        ours = (distance(size, lam, tv) for size in (128, 256, 512))
        cells = (f"{a:.3f} | {b:.3f}" for a, b in zip(errors, ours, strict=True))
        print(f"| {lam:.2f} | {tv} |", " | ".join(cells), "|", flush=True)

    print(
        "\n| lambda | tv | Table 5.1 | its method | Table 5.2 | its method | at the default step "
        "| primal-dual | default | error at Table 5.1 |"
    )
    print("| --- | --- |" + " ---: |" * 8)
    for (lam, tv), (plain, multiscale, _) in PRINTED.items():
        solve, theirs = solver(SIZE, lam, tv), {"method": "projected-gradient", "step": STEPS[tv]}
        coarse = theirs | {"multiscale": True}
        runs = theirs, coarse, coarse | {"step": None}, {"multiscale": False}, {}
        first, *rest = (solve(tol=0.25, max_iter=10**7, **run).iterations for run in runs)
        early = solve(tol=0, max_iter=plain, **theirs).x
        error = np.sqrt(np.mean((early - solve(tol=0.01).x) ** 2))
        cells = *(f"{n:,}" for n in (plain, first, multiscale, *rest)), f"{error:.2f}"
        print(f"| {lam:.2f} | {tv} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
