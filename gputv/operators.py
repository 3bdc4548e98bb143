"""Linear operators for `gputv.reconstruct`. For tomography, use a projector such as ASTRA's."""

from gputv._inverse.operators.convolution import Convolution
from gputv._inverse.operators.fourier import Fourier

__all__ = ["Convolution", "Fourier"]
