"""Total-variation denoising with a certified distance from the exact minimiser."""

from gputv._errors import ConvergenceWarning, DeviceError

__version__ = "0.1.0"
__all__ = ["ConvergenceWarning", "DeviceError"]
