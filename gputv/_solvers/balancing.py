"""Adapting a step size until the two parts of the gap are of like size."""

import numpy as np

from gputv._base.arrays import Host

BALANCING_GROWTH = 1.35
"""Steps adapt only at checks, so the count of iterations grows by at most this between two."""

# The parts of the gap swing, so a step follows only a small power of their ratio, and by at most a
# factor of 2 at a time. It stays within a range about its first guess, where it is known to move.
_DAMPING, _LARGEST_CHANGE = 0.3, 2.0
_BELOW_GUESS, _ABOVE_GUESS = 100, 1e4


def rebalanced(value: Host, guess: Host, raising: Host, lowering: Host) -> Host:
    """The next value, given the part of the gap that asks for a larger one, and for a smaller."""
    ratio = (raising + 1e-150) / (lowering + 1e-150)
    value = value * (ratio**_DAMPING).clip(1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
    return np.asarray(value.clip(guess / _BELOW_GUESS, guess * _ABOVE_GUESS))
