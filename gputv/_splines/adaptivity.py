"""Where a mesh is too coarse for its data."""

import numpy as np
from scipy import special

from gputv._base.arrays import Flags
from gputv._splines.triangles import Floats, Indices

# The marked triangles are the fewest that hold this share of the excess misfit.
_SHARE = 0.9
# The expected share, among the triangles whose misfit counts as excess, of those with only noise.
_FALSE_ALARMS = 0.1
# Residuals below a millionth of the data's deviation are not worth any triangles.
_LEAST_VARIANCE = 1e-12


def underfitted(squares: Floats, triangles: Indices, n_triangles: int, degree: int) -> Flags:
    """Mark the triangles whose misfit is more than noise explains.

    ``squares`` is the squared residual at each data point, in units of the data's variance, and
    ``triangles`` says where the point lies. Noise alone leaves about the same residual
    everywhere, so the median measures it.
    """
    counts = np.bincount(triangles, minlength=n_triangles)
    misfits = np.bincount(triangles, squares, n_triangles)
    variance = max(float(np.median(misfits[triangles] / counts[triangles])), _LEAST_VARIANCE)
    excess = misfits - variance * counts
    significant = _significant(special.chdtrc(np.maximum(counts, 1), misfits / variance))
    # A triangle has degree^2 / 2 unknowns of its own. With no more points than that, the
    # residual is the weight's doing and not the mesh's.
    excess[~significant | (counts <= degree**2 / 2)] = 0

    order = np.argsort(-excess, kind="stable")
    marked = np.zeros(n_triangles, bool)
    marked[order] = np.cumsum(excess[order]) - excess[order] < _SHARE * excess.sum()
    return marked


def _significant(chances: Floats) -> Flags:
    """Apply Benjamini and Hochberg's rule to the chances that noise explains each misfit."""
    ranked = np.sort(chances)
    limits = _FALSE_ALARMS * np.arange(1, len(ranked) + 1) / len(ranked)
    significant: Flags = chances <= ranked[ranked <= limits].max(initial=0)
    return significant
