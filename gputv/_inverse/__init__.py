"""Inverse problems: TV behind a linear operator, solved by iterating the Plan's prox."""
