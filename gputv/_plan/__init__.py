"""From the caller's array to a solver and back: axes, scaling, and the Plan."""
