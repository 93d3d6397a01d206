"""Data against the fitted model."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from infodemic._inference.clock import Clock, seconds_in
from infodemic._inference.result import Fit
from infodemic._views.style import BLUE, GREEN, INK, figure_of, legend_beside, look, panels, time_label


@look()
def fit_figure(fit: Fit, ax: Axes | None = None, title: str = "") -> Figure:
    """A panel for each series and each step function or, on a given `ax`, the first series."""
    count = len(fit.curves) + len(fit.varying)
    axes = [ax] if ax else panels(count, width=9, height=3.4 if count == 1 else 2.3)
    for panel, (name, curve) in zip(axes, fit.curves.items(), strict=False):
        _series(panel, name, curve)
    end = max(curve["time"].iloc[-1] for curve in fit.curves.values())
    for panel, (name, levels) in zip(axes[len(fit.curves) :], fit.varying.items(), strict=False):
        times = np.append(levels["time"], end)
        edges = times if fit.origin is None else Clock(fit.origin, seconds_in(fit.model.time_unit)).date(times)
        _levels(panel, name, levels, edges)
    axes[0].set_title(title or f"{fit.model.name} fitted to {' and '.join(fit.curves)}")
    axes[-1].set_xlabel(time_label(fit.model.time_unit) if fit.origin is None else "date")
    return figure_of(axes[0])


def _series(ax: Axes, name: str, curve: pd.DataFrame) -> None:
    x = curve["date" if "date" in curve else "time"]
    lengths = (curve["time"] - curve["since"]).to_numpy()
    # A count that covers several intervals is drawn as its mean over them.
    per_interval = np.median(lengths) / lengths if lengths.all() else 1.0
    observed, trend, low, high = (curve[column] * per_interval for column in ("observed", "trend", "low", "high"))
    ax.fill_between(x, low, high, color=BLUE, alpha=0.18, linewidth=0, label="95% of data")
    ax.plot(x, observed, ".", color=INK, markersize=3 if len(x) > 60 else 7, label="data")
    ax.plot(x, trend, color=BLUE, linewidth=1.8, label="model")
    ax.set_ylabel(name)
    ax.ticklabel_format(axis="y", scilimits=(-4, 9))
    legend_beside(ax)


def _levels(ax: Axes, name: str, levels: pd.DataFrame, edges: np.ndarray) -> None:
    value, low, high = (np.append(levels[column], levels[column].iloc[-1]) for column in ("value", "low", "high"))
    ax.step(edges, value, where="post", color=GREEN, label="estimate")
    # One vague level must not flatten all the others.
    margin = np.ptp(value) or np.abs(value).max() or 1
    shown = [np.clip(end, value.min() - margin / 2, value.max() + margin / 2) for end in (low, high)]
    ax.fill_between(edges, shown[0], shown[1], step="post", color=GREEN, alpha=0.2, linewidth=0, label="95% interval")
    ax.margins(y=0)
    ax.set_ylabel(name)
    legend_beside(ax)
