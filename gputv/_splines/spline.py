"""A continuous piecewise polynomial on a mesh."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from gputv._base.checks import integer
from gputv._base.result import Result
from gputv._splines import bernstein
from gputv._splines.arguments import checked_degree, coordinates, home_of, host_array, send_to
from gputv._splines.mesh import Mesh, checked_mesh
from gputv._splines.samples import SampleLayout, image_bounds, read_samples
from gputv._splines.space import Space
from gputv._splines.triangles import Floats, Indices, barycentric_gradients

_POINTS_AT_ONCE = 1 << 16


@dataclass(frozen=True, eq=False, repr=False)
class Spline:
    """A continuous function that is a polynomial on each triangle of a mesh.

    `fit_spline` and `Spline.from_grid` make one. ``Spline(mesh, degree, coefficients)`` rebuilds
    one from its parts.

    Attributes
    ----------
    mesh : Mesh
        The domain. After adaptive refinement this is the final mesh.
    degree : int
        The degree of the polynomials.
    coefficients : ndarray, shape (unknowns,) or (unknowns, channels)
        The Bernstein-Bezier coefficients. The first are the values at the mesh's vertices.
    history : tuple of float
        The objective after each iteration of the fit on the final mesh. It never rises.
    converged : bool
        Whether the fit met its tolerance.
    error_bound : float or None
        A bound on the RMS distance from the exact minimiser at the data points.
    weight, huber : float or None
        The values that the fit used.

    Examples
    --------
    >>> mesh = gputv.Mesh([(0, 0), (0, 4), (2, 0)], [(0, 1, 2)])
    >>> spline = gputv.Spline(mesh, 1, [0, 8, 1])
    >>> spline([(1, 1), (5, 5)]).tolist()
    [2.5, nan]
    >>> spline.gradient((1, 1)).tolist()
    [0.5, 2.0]
    """

    mesh: Mesh
    degree: int
    coefficients: NDArray[Any]
    _: KW_ONLY
    history: tuple[float, ...] = ()
    converged: bool = True
    error_bound: float | None = None
    weight: float | None = None
    huber: float | None = None
    _layout: SampleLayout = SampleLayout()  # noqa: RUF009 (it is frozen)

    def __post_init__(self) -> None:
        checked_mesh(self.mesh)
        object.__setattr__(self, "degree", checked_degree(self.degree))
        given = host_array("coefficients", self.coefficients)
        if given.ndim not in (1, 2) or len(given) != self._space.size:
            raise ValueError(
                f"coefficients must have shape ({self._space.size},) or ({self._space.size}, "
                f"channels) for degree {self.degree} on this mesh; got {given.shape}"
            )
        coefficients = given.astype(np.complex128 if given.dtype.kind == "c" else np.float64)
        coefficients.flags.writeable = False
        object.__setattr__(self, "coefficients", coefficients)

    @classmethod
    def from_grid(cls, image: Any, *, channel_axis: int | None = None) -> Self:
        """Interpolate an image, such as a result of `denoise`, by a spline of degree 1.

        Each square between four pixel centres is cut from (i + 1, j) to (i, j + 1). Between the
        centres, the spline's total variation is then the image's with ``tv="symmetric"``. On the
        outer half of the border pixels it continues the border's values.

        Parameters
        ----------
        image : array_like or Result
            Shape (rows, columns), or one more axis for the channels.
        channel_axis : int, optional
            The axis of the channels. A last axis of length up to 4 need not be named.

        Examples
        --------
        >>> gputv.Spline.from_grid([[0, 2], [4, 10]])([(0, 0.5), (1, 1)]).tolist()
        [1.0, 10.0]
        """
        if isinstance(image, Result):
            image = image.x
        samples = read_samples(image, None, channel_axis)
        rows, columns = samples.points[-1].astype(int) + 1
        values = samples.values
        if count := np.count_nonzero(samples.missing()):
            raise ValueError(
                f"image has {count} masked, NaN or infinite pixels, which cannot be interpolated; "
                'fill them first, as denoise does with nan="inpaint"'
            )

        lines = [np.r_[-0.5, np.arange(size), size - 0.5] for size in (rows, columns)]
        vertices = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 2)
        grid = np.arange(len(vertices)).reshape(rows + 2, columns + 2)
        lower = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[:-1, 1:]], axis=-1)
        upper = np.stack([grid[1:, 1:], grid[:-1, 1:], grid[1:, :-1]], axis=-1)
        mesh = Mesh._unchecked(vertices, np.stack([lower, upper]).reshape(-1, 3))
        nearest_pixel = np.pad(np.arange(len(values)).reshape(rows, columns), 1, "edge")
        return cls(mesh, 1, values[nearest_pixel.ravel()], _layout=samples.layout)

    @property
    def objective(self) -> float | None:
        """The objective that the fit reached, or None for a spline that was not fitted."""
        return self.history[-1] if self.history else None

    @property
    def iterations(self) -> int:
        """The number of iterations on the final mesh."""
        return len(self.history)

    def __call__(self, points: ArrayLike) -> Any:
        """Return the values at points of shape (..., 2), and NaN outside the mesh.

        The result has shape (...) or (..., channels), and lives where the points do.
        """
        values = self._evaluate(coordinates("points", points), self._basis_values, ())
        return send_to(home_of(points), values)

    def gradient(self, points: ArrayLike) -> Any:
        """Return the derivatives by row and by column, and NaN outside the mesh.

        For points of shape (..., 2) the result has shape (..., 2) or (..., channels, 2). The
        gradient may jump across an edge; on one, it is that of either neighbour.
        """
        values = self._evaluate(coordinates("points", points), self._basis_gradients, (2,))
        return send_to(home_of(points), values)

    def to_image(self, shape: tuple[int, int] | None = None, *, fill: float = np.nan) -> Any:
        """Sample the spline at the pixel centres of an image.

        Parameters
        ----------
        shape : (int, int), optional
            The rows and columns, by default those of the fitted image. At any resolution the
            result covers the same rectangle as that image. A spline that comes from no image
            needs a shape, and covers the bounding box of its mesh.
        fill : float
            The value of pixels outside the mesh.

        Returns
        -------
        array
            With the array type, device and channel axis of the fitted image. Floats keep their
            dtype; integers give floats in the same units.

        Examples
        --------
        >>> gputv.Spline.from_grid([[0.0, 4.0]]).to_image((1, 4)).tolist()
        [[0.0, 1.0, 3.0, 4.0]]
        """
        layout = self._layout
        if layout.shape is None:
            low, high = self.mesh.vertices.min(axis=0), self.mesh.vertices.max(axis=0)
        else:
            low, high = image_bounds(layout.shape)
        counts = _image_shape(layout.shape if shape is None else shape)
        points = low + (np.moveaxis(np.indices(counts), 0, -1) + 0.5) * ((high - low) / counts)
        image = self._evaluate(points, self._basis_values, (), fill)
        if layout.holes is not None:
            pixels = np.rint(points).astype(np.intp)
            image[layout.holes[pixels[..., 0], pixels[..., 1]]] = np.nan
        if image.ndim == 3:
            image = np.moveaxis(image, -1, layout.channel_axis)
        return send_to(layout.home, np.ascontiguousarray(image, layout.dtype))

    def mass_matrix(self) -> sparse.csc_array:
        """Return M, for which ``a @ M @ b`` integrates the product of two splines exactly.

        ``a`` and ``b`` are coefficients for this mesh and degree.

        Examples
        --------
        >>> spline = gputv.Spline.from_grid([[3.0, 3.0]])
        >>> round(float(spline.coefficients @ spline.mass_matrix() @ spline.coefficients), 9)
        18.0
        """
        return self._space.assemble(self.mesh.areas[:, None, None] * bernstein.mass(self.degree))

    def __repr__(self) -> str:
        text = (
            f"degree {self.degree}, {len(self.mesh.triangles)} triangles, "
            f"{len(self.coefficients)} unknowns"
        )
        if self.history:
            state = "converged" if self.converged else "not converged"
            text += f", {state} after {self.iterations} iterations"
        return f"Spline({text})"

    @cached_property
    def _space(self) -> Space:
        return Space(self.mesh, self.degree)

    def _basis_values(self, triangles: Indices, barycentric: Floats) -> Floats:
        return bernstein.basis(self.degree, barycentric)

    def _basis_gradients(self, triangles: Indices, barycentric: Floats) -> Floats:
        slopes = barycentric_gradients(self.mesh.vertices[self.mesh.triangles[triangles]])
        return bernstein.derivatives(self.degree, barycentric).transpose(1, 2, 0) @ slopes

    def _evaluate(
        self,
        points: Floats,
        basis: Callable[[Indices, Floats], Floats],
        components: tuple[int, ...],
        fill: float = np.nan,
    ) -> NDArray[Any]:
        """Combine the coefficients with a basis of shape (points, polynomials, *components)."""
        flat = points.reshape(-1, 2)
        coefficients = self.coefficients.reshape(len(self.coefficients), -1)
        result = np.full((len(flat), coefficients.shape[1], *components), fill, coefficients.dtype)
        for start in range(0, len(flat), _POINTS_AT_ONCE):
            inside, triangles, barycentric = self.mesh._locator.locate(
                flat[start : start + _POINTS_AT_ONCE]
            )
            local = coefficients[self._space.numbers[triangles]]
            result[start + inside] = np.einsum(
                "npc,np...->nc...", local, basis(triangles, barycentric)
            )
        return result.reshape(points.shape[:-1] + self.coefficients.shape[1:] + components)


def _image_shape(shape: Any) -> tuple[int, int]:
    if shape is None:
        raise ValueError("shape=(rows, columns) is needed: this spline was not made from an image")
    if np.shape(shape) != (2,):
        raise ValueError(f"shape must be (rows, columns), without channels; got {shape!r}")
    return integer("shape[0]", shape[0], 1), integer("shape[1]", shape[1], 1)
