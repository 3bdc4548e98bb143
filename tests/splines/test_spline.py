import pickle
from math import factorial

import numpy as np
import pytest

import gputv
from gputv import Mesh, Spline, fit_spline
from gputv._splines import bernstein
from tests.splines.scenes import edges_of, l_mesh, l_pixels, noisy_step, points_in


def random_spline(mesh, degree, channels=()):
    unknowns = (
        len(mesh.vertices)
        + len(edges_of(mesh)[0]) * (degree - 1)
        + len(mesh.triangles) * (degree - 1) * (degree - 2) // 2
    )
    return Spline(mesh, degree, np.random.default_rng(2).normal(size=(unknowns, *channels)))


def gauss_rule(mesh, order):
    """Points and weights from a square collapsed onto each triangle."""
    roots, weights = np.polynomial.legendre.leggauss(order)
    s, t = (np.stack(np.meshgrid(roots, roots)).reshape(2, -1) + 1) / 2
    shares = np.column_stack([s, (1 - s) * t, (1 - s) * (1 - t)])
    weights = np.outer(weights, weights).ravel() * (1 - s) / 2
    return shares @ mesh.vertices[mesh.triangles], np.outer(mesh.areas, weights)


@pytest.mark.parametrize("degree", [1, 2, 3, 4, 5, 10])
def test_values_are_continuous_across_edges(degree):
    mesh = l_mesh()
    shuffled = np.random.default_rng(0).permuted(mesh.triangles, axis=1)
    spline = random_spline(Mesh(mesh.vertices, shuffled), degree)
    ends, counts = edges_of(mesh)
    start, end = ends[counts == 2].transpose(1, 0, 2)
    on_edges = start + np.array([0.13, 0.4, 0.77])[:, None, None] * (end - start)
    across = 1e-9 * (end - start) @ [[0, 1], [-1, 0]]
    assert np.abs(spline(on_edges + across) - spline(on_edges - across)).max() < 1e-6
    jumps = spline.gradient(on_edges + across) - spline.gradient(on_edges - across)
    assert np.linalg.norm(jumps, axis=-1).min() > 1e-5


def test_mass_matrix_of_a_triangle_is_the_known_one():
    triangle = Mesh([(0, 0), (0, 4), (6, 1)], [(0, 1, 2)])
    np.testing.assert_allclose(random_spline(triangle, 1).mass_matrix().toarray(), 1 + np.eye(3))


@pytest.mark.parametrize("degree", [1, 2, 3, 4, 5])
def test_mass_matrix_of_theorem_5_4_equals_the_integrals(degree):
    mesh = Mesh([(0, 0), (0, 4), (3, 1), (5, 6)], [(0, 1, 2), (1, 2, 3)])
    mass = random_spline(mesh, degree).mass_matrix().toarray()
    points, weights = gauss_rule(mesh, degree + 1)
    basis = Spline(mesh, degree, np.eye(len(mass)))(points)
    integrals = np.einsum("tq,tqi,tqj->ij", weights, basis, basis)
    np.testing.assert_allclose(mass, integrals, atol=1e-14)


@pytest.mark.parametrize("degree", range(1, 11))
def test_quadrature_is_exact_for_squared_gradients(degree):
    nodes, weights = bernstein.quadrature(degree)
    powers = bernstein.exponents(2 * degree - 2)
    exact = [2 * np.prod([float(factorial(p)) for p in power]) for power in powers]
    integrals = weights @ (nodes[:, None] ** powers).prod(axis=2)
    np.testing.assert_allclose(integrals, np.divide(exact, float(factorial(2 * degree))))
    assert weights.min() > 0


@pytest.mark.parametrize("degree", [1, 3, 5])
def test_gradient_equals_differences_of_values(degree):
    spline = random_spline(l_mesh(), degree, channels=(3,))
    points = points_in(spline.mesh)
    slopes = [(spline(points + step) - spline(points - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(spline.gradient(points), np.stack(slopes, axis=-1), atol=1e-7)


def test_first_coefficients_are_the_values_at_the_vertices():
    spline = random_spline(l_mesh(), 4)
    vertices = spline.mesh.vertices
    np.testing.assert_allclose(spline(vertices), spline.coefficients[: len(vertices)])


def test_outside_is_nan_and_the_boundary_is_inside():
    spline = random_spline(l_mesh(), 2)
    outside = [(5, 25), (23, 8), (-0.5 - 1e-9, 3), (1e300, 0), (np.nan, 3), (3, np.inf)]
    assert np.isnan(spline(outside)).all()
    assert np.isnan(spline.gradient(outside)).all()
    assert np.isnan(spline(np.ma.masked_equal([(3, 3), (3, 4)], 4))).tolist() == [False, True]

    slanted = random_spline(Mesh.from_polygon([(0.1, 0.2), (7.3, 1.9), (2.7, 9.1)], size=2), 2)
    assert np.isfinite(slanted(np.linspace((0.1, 0.2), (7.3, 1.9), 1000))).all()


@pytest.mark.parametrize("shape", [(), (0,), (4, 5)])
@pytest.mark.parametrize("channels", [(), (3,)])
def test_results_take_the_shape_of_the_points(shape, channels):
    spline = random_spline(l_mesh(), 2, channels)
    assert spline(np.ones((*shape, 2))).shape == shape + channels
    assert spline.gradient(np.ones((*shape, 2))).shape == (*shape, *channels, 2)


@pytest.mark.parametrize("shape", [(6, 10), (3, 4), (260, 270)])
def test_to_image_covers_the_same_rectangle_at_any_resolution(shape):
    rows, columns = np.indices((6, 10)) + 0.5
    image = fit_spline(rows / 6 + 3 * columns / 10, 0, degree=1).to_image(shape)
    rows, columns = np.indices(shape) + 0.5
    np.testing.assert_allclose(image, rows / shape[0] + 3 * columns / shape[1], atol=1e-8)


def test_to_image_fills_what_the_mesh_does_not_cover():
    spline = fit_spline(noisy_step(), 0.1, mesh=l_mesh(), degree=1)
    np.testing.assert_array_equal(np.isfinite(spline.to_image()), l_pixels())
    np.testing.assert_array_equal(spline.to_image(fill=-7) != -7, l_pixels())


def test_without_an_image_to_image_covers_the_mesh():
    mesh = Mesh([(10, 0), (10, 8), (12, 0), (12, 8)], [(0, 1, 2), (1, 2, 3)])
    spline = Spline(mesh, 1, mesh.vertices.sum(axis=1))
    np.testing.assert_allclose(spline.to_image((2, 2)), [[12.5, 16.5], [13.5, 17.5]])
    with pytest.raises(ValueError, match=r"shape=\(rows, columns\) is needed"):
        spline.to_image()


def test_a_spline_survives_pickling():
    spline = fit_spline(noisy_step(8), 0.1)
    copy = pickle.loads(pickle.dumps(spline))
    np.testing.assert_array_equal(copy.to_image(), spline.to_image())
    assert copy.history == spline.history
    assert f"converged after {len(spline.history)} iterations" in repr(copy)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda spline: spline([1, 2, 3]), r"points must have \(row, column\)"),
        (lambda spline: spline.to_image(5), r"shape must be \(rows, columns\)"),
        (lambda spline: spline.to_image((5, 0)), r"shape\[1\] must be"),
        (lambda spline: Spline(spline.mesh, 2, spline.coefficients), "coefficients must have"),
        (lambda spline: Spline.from_grid([[1, np.nan]]), "1 masked, NaN or infinite"),
    ],
)
def test_bad_arguments_are_refused(use, message):
    with pytest.raises(ValueError, match=message):
        use(random_spline(l_mesh(), 1))


@pytest.mark.parametrize("shape", [(5, 7), (1, 4), (1, 1), (4, 5, 3)])
def test_from_grid_interpolates_the_pixels(shape):
    image = np.random.default_rng(0).random(shape)
    spline = Spline.from_grid(image)
    assert spline.degree == 1
    np.testing.assert_allclose(spline.to_image(), image)
    assert np.isfinite(spline.to_image((31, 17))).all()


def test_from_grid_of_a_result_has_its_symmetric_total_variation():
    result = gputv.solve(noisy_step(9)[:7], 0.05, tv="symmetric")
    spline = Spline.from_grid(result)
    centroids = spline.mesh.vertices[spline.mesh.triangles].mean(axis=1)
    between = ((centroids > 0) & (centroids < [6, 8])).all(axis=1)
    variation = spline.mesh.areas * np.linalg.norm(spline.gradient(centroids), axis=1)
    assert variation[between].sum() == pytest.approx(
        gputv.total_variation(result.x, tv="symmetric")
    )
