"""A function as the data: the continuous model (5.24) of the dissertation."""

import numpy as np
import pytest

from gputv import Mesh, Spline, fit_spline
from tests.splines.test_minimiser import cvxpy_minimiser, linear_elements

SQUARE = np.array([(0, 0), (0, 1), (1, 1), (1, 0)])


def graded_mesh(side=1):
    """Its triangles differ in area, which a sum over the nodes without weights would miss."""
    mesh = Mesh.from_polygon(side * SQUARE, size=side / 3)
    return mesh.refine(mesh.vertices[mesh.triangles].mean(axis=1)[:, 0] < side / 3)


def disk(points):
    return np.hypot(*(points - 0.5).T) < 0.25


@pytest.mark.parametrize("method", ["newton", "fixed-point"])
@pytest.mark.parametrize("channels", [(), (2,)])
def test_linear_data_equals_cvxpy_with_the_exact_mass_matrix(method, channels):
    mesh = graded_mesh()
    f = np.random.default_rng(0).normal(size=(len(mesh.vertices), *channels))
    mass = np.zeros((len(f), len(f)))
    for triangle, area in zip(mesh.triangles, mesh.areas, strict=True):
        mass[np.ix_(triangle, triangle)] += area * (1 + np.eye(3)) / 12
    root, (_, gradients) = np.linalg.cholesky(mass).T, linear_elements(mesh, mesh.vertices)
    exact, objective = cvxpy_minimiser(root, gradients, mesh.areas, root @ f, 0.02, 0.5)

    spline = fit_spline(Spline(mesh, 1, f), 0.02, mesh=mesh, degree=1, huber=0.5, method=method)
    error = np.linalg.norm(root @ (spline.coefficients - exact)) / np.prod(channels) ** 0.5
    assert error - 1e-6 <= spline.error_bound < 1e-3
    assert spline.objective == pytest.approx(objective, rel=1e-6)


@pytest.mark.parametrize("degree", [1, 2, 3, 5])
def test_without_weight_it_is_the_orthogonal_projection(degree):
    """The residual of x^(degree + 1) is orthogonal to x^k, so the spline has the same moments."""
    mesh = graded_mesh()
    spline = fit_spline(lambda p: p[:, 0] ** (degree + 1), 0, mesh=mesh, degree=degree)
    power = fit_spline(lambda p: p[:, 0] ** (degree - 1), 0, mesh=mesh, degree=degree)
    moment = spline.coefficients @ spline.mass_matrix() @ power.coefficients
    assert moment == pytest.approx(1 / (2 * degree + 1), abs=1e-8)


def test_a_disk_loses_the_contrast_of_the_closed_form():
    mesh, weight = Mesh.from_polygon(SQUARE, size=0.1), 0.02
    spline = fit_spline(disk, weight, mesh=mesh, degree=1, huber=0.01, adapt=4)
    perimeter, area = np.pi / 2, np.pi / 16
    expected = 1 - weight * perimeter / area, weight * perimeter / (1 - area)
    np.testing.assert_allclose(spline([(0.5, 0.5), (0.05, 0.05)]), expected, atol=0.015)
    assert len(spline.mesh.triangles) > len(mesh.triangles)
    assert spline.to_image((8, 8)).shape == (8, 8)


@pytest.mark.parametrize("side", [2.0**-20, 2.0**20])
def test_the_weight_is_a_length(side):
    plain = fit_spline(disk, 0.02, mesh=(mesh := graded_mesh()))
    mesh = Mesh(side * mesh.vertices, mesh.triangles)
    scaled = fit_spline(lambda points: disk(points / side), 0.02 * side, mesh=mesh)
    np.testing.assert_allclose(scaled.coefficients, plain.coefficients, atol=1e-9)
    assert scaled.objective == pytest.approx(side**2 * plain.objective)


def test_nan_is_an_error_or_missing():
    def holed(points):
        return np.where(disk(points), np.nan, 3 + 1j)

    with pytest.raises(ValueError, match='nan="inpaint"'):
        fit_spline(holed, 0.1, mesh=graded_mesh())
    spline = fit_spline(holed, 0.1, mesh=graded_mesh(), nan="inpaint")
    assert spline((0.5, 0.5)) == pytest.approx(3 + 1j)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (disk, {"mesh": None}, "needs mesh="),
        (disk, {"points": SQUARE}, "no points="),
        (disk, {"channel_axis": 0}, "channel_axis"),
        (disk, {"method": "mm"}, "method must be"),
        (lambda points: 1.0, {}, r"values of shape \(n,\).*got \(\)"),
        (np.transpose, {}, r"got \(2, "),
    ],
)
def test_refusals(function, options, message):
    with pytest.raises(ValueError, match=message):
        fit_spline(function, 0.1, **{"mesh": graded_mesh(), **options})
