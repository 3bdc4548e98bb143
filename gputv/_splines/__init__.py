"""Continuous TV denoising on polygons, with Bernstein-Bezier splines."""

from gputv._splines.fit import fit_spline
from gputv._splines.mesh import Mesh
from gputv._splines.spline import Spline

__all__ = ["Mesh", "Spline", "fit_spline"]
