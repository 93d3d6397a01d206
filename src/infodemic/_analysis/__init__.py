"""Equilibria, thresholds, bifurcations, cycles and slow-fast structure of any model."""
