"""The weight that chooses itself, and the noise level from which it follows."""

from gputv._weights.choice import choose_weight
from gputv._weights.estimate import estimate_sigma

__all__ = ["choose_weight", "estimate_sigma"]
