"""The data of a fit, as points with values, and the way back to the caller's kind of array."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gputv._backends.transfer import accept
from gputv._base import checks
from gputv._base.arrays import Array, Flags, computed, to_host
from gputv._splines import bernstein
from gputv._splines.arguments import home_of, point_list
from gputv._splines.mesh import Mesh
from gputv._splines.triangles import Floats, Indices


@dataclass(frozen=True)
class SampleLayout:
    """What an image made from a spline takes over from the data."""

    shape: tuple[int, int] | None = None
    channel_axis: int = -1
    dtype: np.dtype[Any] | None = None
    home: Array | None = None
    holes: Flags | None = None  # the pixels and channels that stay NaN


class Located(NamedTuple):
    """The known samples in a mesh. Quadrature nodes have `masses`: the areas they stand for."""

    values: NDArray[Any]
    triangles: Indices
    barycentric: Floats
    masses: Floats | None
    layout: SampleLayout


@dataclass(frozen=True)
class Samples:
    """``values`` has shape (points,) or (points, channels)."""

    points: Floats
    values: NDArray[Any]
    masked: Flags
    layout: SampleLayout

    def bounds(self) -> Floats:
        """Return the lowest and the highest (row, column) that the data covers."""
        if self.layout.shape is not None:
            return image_bounds(self.layout.shape)
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    def located(self, mesh: Mesh, nan: str) -> Located:
        inside, triangles, barycentric = mesh._locator.locate(self.points)
        if not len(inside):
            noun = "points" if self.layout.shape is None else "pixel centres"
            raise ValueError(
                f"mesh misses the data: it holds none of the {noun}. The mesh spans "
                f"{_span(mesh.vertices.min(axis=0), mesh.vertices.max(axis=0))}, and the data "
                f"{_span(*self.bounds())}. Coordinates are (row, column)."
            )
        known = self.known(inside, nan)
        layout = self.keeping_nan() if nan == "keep" else self.layout
        return Located(
            self.values[inside[known]], triangles[known], barycentric[known], None, layout
        )

    def known(self, inside: Indices, nan: str) -> Flags:
        """Return which of these points, those inside the mesh, have a value."""
        missing = self.missing()[inside]
        if nan == "raise" and (count := np.count_nonzero(missing & ~self.masked[inside])):
            raise ValueError(
                f"image has NaN or infinity at {count} of the {len(inside)} points inside the "
                'mesh; pass nan="inpaint" to fit the spline to the others'
            )
        if missing.all():
            raise ValueError("image has no known value inside the mesh: all are masked or NaN")
        return ~missing

    def keeping_nan(self) -> SampleLayout:
        """Return the arrangement of an image that is NaN wherever this one is not finite."""
        if self.layout.shape is None:
            return self.layout
        holes = ~np.isfinite(self.values).reshape(*self.layout.shape, *self.values.shape[1:])
        return replace(self.layout, holes=holes)

    def missing(self) -> Flags:
        """Return which points have a masked or non-finite channel."""
        finite = np.isfinite(self.values).reshape(len(self.values), -1).all(axis=1)
        missing: Flags = self.masked | ~finite
        return missing


def read_samples(image: Any, points: Any, channel_axis: int | None) -> Samples:
    """Return the pixels of an image, or the given points with their values."""
    image = computed(image)
    given, _, mask = accept(image, "image")
    array = to_host(given)
    site_axes = 2 if points is None else 1
    axis = _channel_axis(array.shape, site_axes, channel_axis)
    masked = np.broadcast_to(False if mask is None else mask, array.shape)
    if axis is not None:
        array, masked = np.moveaxis(array, axis, -1), np.asarray(masked.any(axis=axis))

    if points is None:
        shape = array.shape[0], array.shape[1]
        positions = np.indices(shape, np.float64).reshape(2, -1).T
    else:
        shape, positions = None, point_list("points", points)
        if len(positions) != len(array):
            raise ValueError(
                f"image must hold one value for each of the {len(positions)} points; got "
                f"{len(array)}"
            )
    layout = SampleLayout(
        shape,
        -1 if axis is None or points is not None else axis,
        _result_dtype(array.dtype),
        home_of(image),
    )
    values = array.reshape(len(positions), *array.shape[site_axes:])
    precise = np.complex128 if array.dtype.kind == "c" else np.float64
    return Samples(positions, values.astype(precise, order="C"), masked.ravel(), layout)


def function_rule(degree: int) -> tuple[Floats, Floats]:
    """Return the nodes and weights of a quadrature that is exact for the square of a spline."""
    return bernstein.quadrature(degree + 1)


def sample_function(
    function: Callable[[Floats], Any], mesh: Mesh, degree: int, nan: str
) -> Located:
    """Return its values at the quadrature nodes of each triangle."""
    nodes, shares = function_rule(degree)
    points = (nodes @ mesh.vertices[mesh.triangles]).reshape(-1, 2)
    values = function(points.copy())
    if len(shape := tuple(np.shape(values))) not in (1, 2) or shape[0] != len(points):
        raise ValueError(
            "image, as a function, must take points of shape (n, 2) to values of shape (n,) or "
            f"(n, channels); got {shape} for {points.shape}"
        )
    samples, numbers = read_samples(values, points, None), np.arange(len(points))
    known = samples.known(numbers, nan)
    triangles, node = np.divmod(numbers[known], len(nodes))
    masses = mesh.areas[triangles] * shares[node]
    return Located(samples.values[known], triangles, nodes[node], masses, samples.layout)


def image_bounds(shape: tuple[int, int]) -> Floats:
    """Return the outer corners of the first and the last pixel."""
    return np.array([(-0.5, -0.5), (shape[0] - 0.5, shape[1] - 0.5)])


def _channel_axis(shape: tuple[int, ...], site_axes: int, given: int | None) -> int | None:
    if 0 in shape:
        raise ValueError(f"image must not be empty; got shape {shape}")
    if given is None and len(shape) == site_axes:
        return None
    if len(shape) != site_axes + 1:
        plain = "(rows, columns)" if site_axes == 2 else "(points,)"
        raise ValueError(
            f"image must have shape {plain}, or one more axis for its channels; got {shape} with "
            f"channel_axis={given}. Scattered values need points=."
        )
    if given is not None:
        return checks.axis("channel_axis", given, len(shape))
    if site_axes == 2 and shape[-1] > 4:
        raise ValueError(
            f"image has shape {shape}, but splines are 2-D: if one axis holds channels, name it "
            "with channel_axis"
        )
    return -1


def _result_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    if dtype.kind in "fc":
        return dtype.newbyteorder("=")
    return np.dtype(np.float32 if dtype.itemsize <= 2 else np.float64)


def _span(low: Floats, high: Floats) -> str:
    return f"rows {low[0]:g} to {high[0]:g} and columns {low[1]:g} to {high[1]:g}"
