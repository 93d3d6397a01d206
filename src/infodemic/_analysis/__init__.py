"""Equilibria, thresholds, bifurcations, cycles and slow-fast structure of any model."""

from infodemic._analysis.invasion import thresholds
from infodemic._analysis.steady_states import equilibria

__all__ = ["equilibria", "thresholds"]
