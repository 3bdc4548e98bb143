"""Linear operators: ours, and those of other libraries behind the same interface."""
