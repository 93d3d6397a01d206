"""Which function puts each class of result into words."""

from importlib import import_module

# Both are names, so that printing one result imports nothing of the others.
SUMMARIES = {
    "Equilibria": "analysis_text.summarise_equilibria",
    "Thresholds": "analysis_text.summarise_thresholds",
    "Bifurcations": "analysis_text.summarise_bifurcations",
    "BifurcationMap": "analysis_text.summarise_map",
    "Cycle": "analysis_text.summarise_cycle",
    "PhasePlane": "analysis_text.summarise_plane",
    "SlowFast": "analysis_text.summarise_slow_fast",
    "Fit": "fit_text.summarise_fit",
    "Forecast": "forecast_text.summarise_forecast",
    "Comparison": "scenario_text.summarise_comparison",
    "Sensitivity": "sensitivity_text.summarise_sensitivity",
    "Targeting": "targeting_text.summarise_targeting",
    "Plan": "control_text.summarise_control",
    "TradeOff": "control_text.summarise_control",
    "Share": "posts_text.summarise_share",
}


def summary(result: object) -> str:
    name = next(kind.__name__ for kind in type(result).__mro__ if kind.__name__ in SUMMARIES)
    module, _, function = SUMMARIES[name].partition(".")
    return str(getattr(import_module(f"infodemic._views.{module}"), function)(result))
