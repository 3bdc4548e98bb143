"""The continuous splines of one degree on one mesh.

Neighbouring triangles share the coefficients on their common edge, so every choice of
coefficients is continuous and no constraints are needed. The vertices' coefficients come first,
then those on the edges, then those inside the triangles.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from gputv._splines import bernstein
from gputv._splines.mesh import Mesh
from gputv._splines.triangles import SIDE_ENDS, Floats, Indices, number_edges


class Space:
    """``numbers[t, p]`` is the coefficient that multiplies polynomial p on triangle t."""

    def __init__(self, mesh: Mesh, degree: int) -> None:
        self.mesh, self.degree = mesh, degree
        triangles, powers = mesh.triangles, bernstein.exponents(degree)
        self.numbers = np.empty((len(triangles), len(powers)), np.intp)
        self.numbers[:, powers.argmax(axis=0)] = triangles
        self.size = len(mesh.vertices)
        if degree == 1:
            return

        edges, sides = number_edges(triangles)
        for side, (start, end) in enumerate(SIDE_ENDS):
            on_side = (powers[:, side] == 0) & (powers.max(axis=1) < degree)
            ascending = triangles[:, [start]] < triangles[:, [end]]
            along = np.where(ascending, powers[on_side, end], powers[on_side, start]) - 1
            self.numbers[:, on_side] = self.size + sides[:, [side]] * (degree - 1) + along
        self.size += len(edges) * (degree - 1)

        inner = powers.min(axis=1) > 0
        count = len(triangles) * int(inner.sum())
        self.numbers[:, inner] = self.size + np.arange(count).reshape(len(triangles), -1)
        self.size += count

    def observation(self, triangles: Indices, barycentric: Floats) -> sparse.csr_array:
        """Return the matrix that takes coefficients to the values at located points."""
        values = bernstein.basis(self.degree, barycentric)
        starts = np.arange(len(values) + 1) * values.shape[1]
        return sparse.csr_array(
            (values.ravel(), self.numbers[triangles].ravel(), starts), (len(values), self.size)
        )

    def assemble(self, blocks: Floats) -> sparse.csc_array:
        """Add up one (polynomials, polynomials) block for each triangle."""
        slots, rows, starts = self._pattern
        values = np.bincount(slots, blocks.ravel(), len(rows))
        return sparse.csc_array((values, rows, starts), (self.size, self.size))

    @cached_property
    def _pattern(self) -> tuple[Indices, Indices, Indices]:
        """Return where each entry of the blocks goes, and the compressed-column layout."""
        keys = self.numbers[:, None, :].astype(np.int64) * self.size + self.numbers[:, :, None]
        keys, slots = np.unique(keys.ravel(), return_inverse=True)
        columns, rows = np.divmod(keys, self.size)
        return slots, rows, np.searchsorted(columns, np.arange(self.size + 1))
