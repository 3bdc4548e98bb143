"""`denoise_tv_chambolle` against scikit-image's, at default arguments on 2048x2048."""

import numpy as np
import pytest
from skimage import data, restoration

from gputv import compat


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("library", [compat, restoration], ids=["gputv", "scikit-image"])
def test_denoise_tv_chambolle(benchmark, library, dtype):
    clean = np.tile(data.camera() / 255, (4, 4))
    image = np.random.default_rng(0).normal(clean, 0.1).astype(dtype)
    benchmark.group = f"denoise_tv_chambolle, 2048x2048 {dtype}"
    answer = benchmark.pedantic(library.denoise_tv_chambolle, (image,), rounds=2)
    benchmark.extra_info.update(
        target="at least 3 times faster than scikit-image",
        psnr=round(float(-10 * np.log10(np.mean((answer - clean) ** 2))), 4),
    )
