"""Learn a weight map by gradient descent, and compare it with the best single weight.

The scene is smooth on the left and finely textured on the right, so no one weight suits it. Both
are fitted to noisy pictures of it, and judged on pictures with other noise. It needs PyTorch.
"""

import numpy as np
import torch
from skimage import data

from gputv.torch import TVDenoiser

SIDE, NOISE, STEPS = 96, 0.08, 40


def psnr(x: torch.Tensor, clean: torch.Tensor) -> float:
    return float(-10 * (x - clean).square().mean().log10())


def main() -> tuple[float, float]:
    torch.manual_seed(0)
    halves = data.camera()[40:, 150:], data.grass()
    scene = np.hstack([half[:SIDE, : SIDE // 2] for half in halves]) / 255
    clean = torch.tensor(scene, dtype=torch.float32)[None, None]
    held_out = clean + NOISE * torch.randn(8, 1, SIDE, SIDE)
    denoiser = TVDenoiser()

    # The single weight is even allowed to see the pictures on which it is judged.
    tried = {w: psnr(denoiser(held_out, w), clean) for w in np.geomspace(0.01, 0.2, 30)}
    best = max(tried, key=tried.get)

    # Learning the logarithm keeps the weights positive.
    logarithm = torch.full((SIDE, SIDE), np.log(best), requires_grad=True)
    optimiser = torch.optim.Adam([logarithm], lr=0.1)
    for _ in range(STEPS):
        noisy = clean + NOISE * torch.randn(2, 1, SIDE, SIDE)
        loss = (denoiser(noisy, logarithm.exp()) - clean).square().sum()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()

    learnt = psnr(denoiser(held_out, logarithm.detach().exp()), clean)
    print(f"noisy: {psnr(held_out, clean):.1f} dB")
    print(f"the best single weight, {best:.3f}: {tried[best]:.1f} dB")
    print(f"the learnt map: {learnt:.1f} dB")
    return tried[best], learnt


if __name__ == "__main__":
    main()
