"""Where a mesh is too coarse for its data."""

import numpy as np

from gputv._splines.triangles import Flags, Floats, Indices

# The marked triangles are the fewest that hold this share of the excess misfit.
_SHARE = 0.8
_STANDARD_DEVIATIONS = 3


def underfitted(squares: Floats, triangles: Indices, n_triangles: int, degree: int) -> Flags:
    """Mark the triangles whose misfit is more than noise explains.

    ``squares`` is the squared residual at each data point, and ``triangles`` says where the point
    lies. Noise alone leaves about the same residual everywhere, so the median measures it.
    """
    counts = np.bincount(triangles, minlength=n_triangles)
    misfits = np.bincount(triangles, squares, n_triangles)
    variance = np.median(misfits[triangles] / counts[triangles])
    excess = misfits - variance * counts
    significant = excess > _STANDARD_DEVIATIONS * variance * np.sqrt(2 * counts)
    # A triangle has degree^2 / 2 unknowns of its own. With no more points than that, the
    # residual is the weight's doing and not the mesh's.
    excess[~significant | (counts <= degree**2 / 2)] = 0

    order = np.argsort(-excess, kind="stable")
    marked = np.zeros(n_triangles, bool)
    marked[order] = np.cumsum(excess[order]) - excess[order] < _SHARE * excess.sum()
    return marked
