import numpy as np
import pytest
import shapely

from gputv import fit_spline
from tests.splines.scenes import assert_tiles, cartoon, psnr, square_mesh, with_noise


@pytest.mark.parametrize(("degree", "rounds"), [(1, 4), (2, 3)])
def test_adaptive_mesh_beats_a_uniform_one_with_as_many_unknowns(degree, rounds):
    clean = cartoon(96)
    noisy = with_noise(clean)
    adaptive = fit_spline(noisy, 0.1, mesh=square_mesh(96, 20), degree=degree, adapt=rounds)
    size = 96 * np.sqrt(4 / np.sqrt(3) / len(adaptive.mesh.triangles))
    uniform = fit_spline(noisy, 0.1, mesh=square_mesh(96, size), degree=degree)

    assert len(uniform.coefficients) >= len(adaptive.coefficients)
    assert psnr(adaptive.to_image(), clean) > psnr(uniform.to_image(), clean) + 1
    assert_tiles(adaptive.mesh, shapely.box(-0.5, -0.5, 95.5, 95.5))


def test_noise_alone_is_not_refined():
    mesh = square_mesh(48, 12)
    assert fit_spline(with_noise(np.zeros((48, 48))), 0.1, mesh=mesh, adapt=3).mesh is mesh


def test_an_exact_fit_is_not_refined():
    mesh = square_mesh(48, 12)
    plane = np.indices((48, 48)).sum(axis=0)
    assert fit_spline(plane, 0, mesh=mesh, adapt=3).mesh is mesh


def test_refinement_ends_at_the_scale_of_the_pixels():
    spline = fit_spline(cartoon(24), 0.05, mesh=square_mesh(24, 8), degree=2, adapt=1000)
    assert 0.02 < spline.mesh.areas.min() < 2
