"""Coupled models of disease and misinformation: declare once, then simulate, analyse and fit."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from infodemic._errors import ComputationError, InfodemicError, InfodemicWarning, InputError
from infodemic._version import __version__

if TYPE_CHECKING:
    from infodemic import posts
    from infodemic._analysis import bifurcations, cycle, equilibria, phase_plane, slow_fast, thresholds
    from infodemic._catalog import load, models, stratify
    from infodemic._data import Series, data
    from infodemic._data.networks import Network, network
    from infodemic._inference.forecasting.results import Backtest, Forecast
    from infodemic._inference.forecasting.scores import wis
    from infodemic._inference.result import Fit
    from infodemic._model import Model
    from infodemic._papers.reproduction import reproduce
    from infodemic._simulation.news import news, with_news
    from infodemic._simulation.simulate import simulate
    from infodemic._simulation.sweep import sweep
    from infodemic._studies.compare_fits import compare_fits
    from infodemic._studies.demo import demo
    from infodemic._studies.fit import fit
    from infodemic._studies.forecast import backtest, forecast
    from infodemic._views.show import show

# Names load on first use, so that `infodemic --help` does not wait for NumPy, pandas and LLVM.
_HOMES = {
    "_analysis": ("bifurcations", "cycle", "equilibria", "phase_plane", "slow_fast", "thresholds"),
    "_catalog": ("load", "models", "stratify"),
    "_data": ("Series", "data"),
    "_data.networks": ("Network", "network"),
    "_model": ("Model",),
    "_papers.reproduction": ("reproduce",),
    "_simulation.news": ("news", "with_news"),
    "_simulation.simulate": ("simulate",),
    "_simulation.sweep": ("sweep",),
    "_studies.compare_fits": ("compare_fits",),
    "_studies.demo": ("demo",),
    "_studies.fit": ("fit",),
    "_studies.forecast": ("backtest", "forecast"),
    "_inference.forecasting.results": ("Backtest", "Forecast"),
    "_inference.forecasting.scores": ("wis",),
    "_inference.result": ("Fit",),
    "_views.show": ("show",),
}

__all__ = [
    "Backtest",
    "ComputationError",
    "Fit",
    "Forecast",
    "InfodemicError",
    "InfodemicWarning",
    "InputError",
    "Model",
    "Network",
    "Series",
    "__version__",
    "backtest",
    "bifurcations",
    "compare_fits",
    "cycle",
    "data",
    "demo",
    "equilibria",
    "fit",
    "forecast",
    "load",
    "models",
    "network",
    "news",
    "phase_plane",
    "posts",
    "reproduce",
    "show",
    "simulate",
    "slow_fast",
    "stratify",
    "sweep",
    "thresholds",
    "wis",
    "with_news",
]


def __getattr__(name: str) -> Any:
    if name == "posts":
        return import_module(f"{__name__}.posts")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
