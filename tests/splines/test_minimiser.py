"""The fit against right answers: CVXPY, polynomials, the disk, and the clean image."""

import cvxpy as cp
import numpy as np
import pytest
import shapely

import gputv
from gputv import Mesh, Spline, fit_spline
from gputv._splines import bernstein
from tests.splines.scenes import (
    l_mesh,
    l_pixels,
    noisy_step,
    points_in,
    psnr,
    square_mesh,
    with_noise,
)


def linear_elements(mesh, points):
    """Hat functions at the points and their gradients on the triangles, built the slow way."""
    values = np.zeros((len(points), len(mesh.vertices)))
    gradients = np.zeros((2, len(mesh.triangles), len(mesh.vertices)))
    for index, triangle in enumerate(mesh.triangles):
        planes = np.linalg.inv(np.column_stack([mesh.vertices[triangle], np.ones(3)]))
        gradients[:, index, triangle] = planes[:2]
        hats = np.column_stack([points, np.ones(len(points))]) @ planes
        inside = (hats > -1e-12).all(axis=1)
        values[np.ix_(inside, triangle)] = hats[inside]
    return values, gradients


def cvxpy_minimiser(observation, gradients, areas, values, weight, huber):
    values = values.reshape(len(values), -1)
    coefficients = cp.Variable((observation.shape[1], values.shape[1]))
    slopes = cp.norm(cp.hstack([part @ coefficients for part in gradients]), axis=1)
    penalty = areas @ (cp.huber(slopes, huber) / (2 * huber) + huber / 2)
    misfit = cp.sum_squares(observation @ coefficients - values) / 2
    problem = cp.Problem(cp.Minimize(misfit + weight * penalty))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    return coefficients.value.squeeze(), problem.value


@pytest.mark.parametrize(
    ("colour", "weight", "huber"), [(False, 0.3, 0.01), (False, 2, 0.05), (True, 0.5, 0.01)]
)
def test_degree_1_equals_cvxpy(colour, weight, huber):
    mesh, image = l_mesh(size=4), noisy_step()
    if colour:
        image = np.dstack([image, image.T, -2 * image[::-1]])
    observation, gradients = linear_elements(mesh, np.argwhere(l_pixels()))
    areas = shapely.area(shapely.polygons(mesh.vertices[mesh.triangles]))
    exact, objective = cvxpy_minimiser(
        observation, gradients, areas, image[l_pixels()], weight, huber
    )

    spline = fit_spline(image, weight, mesh=mesh, degree=1, huber=huber)
    np.testing.assert_allclose(spline.coefficients, exact, atol=1e-4)
    assert spline.objective == pytest.approx(objective, rel=1e-7)

    for iterations in (1, 2, 3, 4):
        early = fit_spline(
            image, weight, mesh=mesh, degree=1, huber=huber, tol=0, max_iter=iterations
        )
        error = observation @ (early.coefficients - exact)
        assert np.sqrt(np.mean(error**2)) <= early.error_bound


def test_cubic_fit_of_scattered_points_equals_cvxpy():
    mesh = Mesh.from_polygon([(0, 0), (0, 3), (2, 2), (3, 0)], size=2)
    points = points_in(mesh, per_triangle=20)
    values = with_noise(np.sign(points[:, 0] - points[:, 1]))
    spline = fit_spline(values, 0.5, points=points, mesh=mesh, huber=0.1)

    basis = Spline(mesh, 3, np.eye(len(spline.coefficients)))
    shares, weights = bernstein.quadrature(3)
    nodes = (shares @ mesh.vertices[mesh.triangles]).reshape(-1, 2)
    gradients, areas = basis.gradient(nodes).transpose(2, 0, 1), np.outer(mesh.areas, weights)
    exact, objective = cvxpy_minimiser(basis(points), gradients, areas.ravel(), values, 0.5, 0.1)
    np.testing.assert_allclose(spline(points), basis(points) @ exact, atol=1e-4)
    assert spline.objective == pytest.approx(objective, rel=1e-6)


def test_first_step_is_that_of_algorithm_5_21():
    mesh, image, weight, huber = l_mesh(), noisy_step(), 0.3, 0.05
    observation, gradients = linear_elements(mesh, np.argwhere(l_pixels()))
    stiffness = np.einsum("t,xti,xtj->ij", mesh.areas, gradients, gradients)
    system = weight / huber * stiffness + observation.T @ observation
    spline = fit_spline(image, weight, mesh=mesh, degree=1, huber=huber, tol=0, max_iter=1)
    expected = np.linalg.solve(system, observation.T @ image[l_pixels()])
    np.testing.assert_allclose(spline.coefficients, expected, atol=1e-10)


@pytest.mark.parametrize("degree", [1, 2, 3, 4, 5, 7])
def test_a_polynomial_is_reproduced_as_the_weight_vanishes(degree):
    def polynomial(points):
        row, column = np.moveaxis(points, -1, 0) / 32
        return (row - 0.7 * column) ** degree + row * column ** (degree - 1) + 0.3 * column

    mesh = square_mesh(32, size=17)
    image = polynomial(np.moveaxis(np.indices((32, 32)), 0, -1))
    points = points_in(mesh)
    errors = [
        np.abs(fit_spline(image, weight, mesh=mesh, degree=degree)(points) - polynomial(points))
        for weight in (1e-4, 1e-7, 0)
    ]
    assert errors[0].max() > 100 * errors[1].max()
    assert errors[2].max() < 1e-8


@pytest.mark.parametrize("degree", [1, 3, 5])
@pytest.mark.parametrize(("weight", "huber"), [(0.02, None), (1, 1e-6)])
def test_the_objective_never_rises(degree, weight, huber):
    spline = fit_spline(
        noisy_step(), weight, mesh=l_mesh(), degree=degree, huber=huber, tol=0, max_iter=25
    )
    assert spline.iterations == 25
    assert (np.diff(spline.history) <= 0).all()
    assert spline.history[-1] < spline.history[0]


@pytest.mark.parametrize("colour", [False, True])
def test_convergence_takes_few_iterations(colour):
    image = np.dstack([noisy_step(), noisy_step().T]) if colour else noisy_step()
    assert fit_spline(image, 0.2, huber=1e-3).iterations <= 14


def test_error_on_the_disk_falls_with_refinement():
    side, radius, weight = 64, 16, 1
    disk = np.hypot(*(np.indices((side, side)) - 31.5)) < radius
    # Each of the two levels moves by weight * perimeter / its own area.
    flow = weight * 2 * np.pi * radius
    exact = np.where(disk, 1 - flow / (np.pi * radius**2), flow / (side**2 - np.pi * radius**2))

    mesh, errors = square_mesh(side, size=16), []
    for _ in range(4):
        result = fit_spline(1.0 * disk, weight, mesh=mesh, degree=2, huber=1e-4).to_image()
        errors.append(np.sqrt(np.mean((result - exact) ** 2)))
        mesh = mesh.refine()
    # A jump allows an error of order sqrt(size), a factor 0.71 for each refinement.
    assert (np.divide(errors[1:], errors[:-1]) < 0.8).all()
    assert result[32, 32] == pytest.approx(exact[32, 32], abs=0.01)
    assert result[0, 0] == pytest.approx(exact[0, 0], abs=0.003)


def test_weight_means_what_it_means_in_denoise():
    step = np.tile(np.arange(16) >= 8, (8, 1)).astype(float)
    spline = fit_spline(step, 1, mesh=Spline.from_grid(step).mesh, degree=1, huber=1e-6)
    np.testing.assert_allclose(spline.to_image(), gputv.denoise(step, 1, tol=1e-5), atol=1e-3)


def test_a_noisy_ramp_beats_grid_tv_at_its_best_weight():
    rows, columns = np.indices((64, 64))
    ramp = (rows + 2 * columns) / 192
    noisy = with_noise(ramp)
    grid = max(psnr(gputv.denoise(noisy, weight), ramp) for weight in np.geomspace(0.05, 0.4, 10))
    assert psnr(fit_spline(noisy, 0.15).to_image(), ramp) > grid + 1


def test_each_iterate_of_algorithm_5_21():
    """In the form (5.50), with lambda for the 2 lambda of (5.41)."""
    mesh, image, weight, huber = l_mesh(size=4), noisy_step(), 0.3, 0.01
    observation, gradients = linear_elements(mesh, np.argwhere(l_pixels()))
    options = {"mesh": mesh, "degree": 1, "huber": huber, "method": "fixed-point", "tol": 0}
    c = np.ones(len(mesh.vertices))
    for count in range(1, 6):
        v = 1 / np.maximum(huber, np.hypot(*gradients @ c))
        stiffness = sum(part.T * (weight * v * mesh.areas) @ part for part in gradients)
        matrix = stiffness + observation.T @ observation
        c = np.linalg.solve(matrix, observation.T @ image[l_pixels()])
        spline = fit_spline(image, weight, max_iter=count, **options)
        np.testing.assert_allclose(spline.coefficients, c, atol=1e-9)


@pytest.mark.parametrize("colour", [False, True])
def test_the_fixed_point_is_certified_and_takes_more_iterations(colour):
    image = np.dstack([noisy_step(), noisy_step().T]) if colour else noisy_step()
    best = fit_spline(image, 0.3, mesh=l_mesh(size=8), tol=1e-6)
    spline = fit_spline(image, 0.3, mesh=l_mesh(size=8), tol=1e-4, method="fixed-point")
    error = np.sqrt(np.nanmean((spline.to_image() - best.to_image()) ** 2))
    assert error - 1e-6 <= spline.error_bound <= 1e-4
    assert spline.iterations > best.iterations
