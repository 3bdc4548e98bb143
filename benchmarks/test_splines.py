"""A cubic spline fit, from the outline to the image, against scikit-image and against size."""

import numpy as np
import pytest
from skimage import data, transform
from skimage.restoration import denoise_tv_chambolle

from gputv import Mesh, fit_spline

WEIGHT = 0.1
EDGE = 11  # about 1,300 triangles on 256x256


def noisy_camera(side):
    clean = transform.resize(data.camera(), (side, side))
    return clean + np.random.default_rng(0).normal(0, 0.1, clean.shape)


def mesh_fit_and_sample(image):
    outline = np.array([(0, 0), (0, 1), (1, 1), (1, 0)]) * image.shape - 0.5
    spline = fit_spline(image, WEIGHT, mesh=Mesh.from_polygon(outline, size=EDGE), degree=3)
    spline.to_image()
    return spline


@pytest.mark.benchmark(group="splines")
@pytest.mark.parametrize(
    ("side", "target"),
    [
        (256, "at most the time of 3,000 Chambolle iterations"),
        (816, "ten times the triangles and pixels of 256x256, in at most 30 times its time"),
    ],
    ids=["256x256", "816x816"],
)
def test_cubic_spline(benchmark, side, target):
    spline = benchmark.pedantic(mesh_fit_and_sample, (noisy_camera(side),), rounds=2)
    benchmark.extra_info.update(
        target=target,
        triangles=len(spline.mesh.triangles),
        unknowns=len(spline.coefficients),
        iterations=spline.iterations,
    )
    assert spline.converged


@pytest.mark.benchmark(group="splines")
def test_3000_chambolle_iterations_on_256x256(benchmark):
    options = {"weight": WEIGHT, "eps": 0, "max_num_iter": 3000}
    benchmark.pedantic(denoise_tv_chambolle, (noisy_camera(256),), options, rounds=2)
