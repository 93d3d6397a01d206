"""Equilibria, thresholds, bifurcations, cycles and slow-fast structure of any model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from infodemic._analysis.attractor import cycle
    from infodemic._analysis.continuation import bifurcations
    from infodemic._analysis.invasion import thresholds
    from infodemic._analysis.portrait import phase_plane
    from infodemic._analysis.steady_states import equilibria
    from infodemic._analysis.time_scales import slow_fast

# Each loads on first use: finding equilibria needs neither SciPy nor the integrator.
_HOMES = {
    "bifurcations": "continuation",
    "cycle": "attractor",
    "equilibria": "steady_states",
    "phase_plane": "portrait",
    "slow_fast": "time_scales",
    "thresholds": "invasion",
}

__all__ = ["bifurcations", "cycle", "equilibria", "phase_plane", "slow_fast", "thresholds"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
