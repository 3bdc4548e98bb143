"""The weight that chooses itself, and the noise level from which it follows."""

from gputv._weights.choice import choose_weight

__all__ = ["choose_weight"]
