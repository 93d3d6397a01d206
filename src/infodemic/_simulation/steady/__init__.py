"""Equilibria and thresholds of a mean field, whose thousands of states are too many for the well-mixed analyses."""
