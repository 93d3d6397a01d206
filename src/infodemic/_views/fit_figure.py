"""Data against the fitted model."""

import textwrap
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from infodemic._inference.clock import Clock, seconds_in
from infodemic._inference.result import Fit
from infodemic._views.style import BLUE, GREEN, GREY, INK, RED, figure_of, legend_beside, look, panels, time_label


@look()
def fit_figure(fit: Fit, ax: Axes | None = None, title: str = "") -> Figure:
    """Panels for each series, its residuals, each step function and each derived value. On `ax`, the first series."""
    heights = [*(5, 2) * len(fit.curves), *[3] * (len(fit.varying) + len(fit.derived))]
    axes = [ax] if ax else panels(len(heights), width=9, height=0.48 * sum(heights) / len(heights))
    if not ax and (grid := axes[0].get_gridspec()):
        grid.set_height_ratios(heights)
    end = max(curve["time"].iloc[-1] for curve in fit.curves.values())
    drawings = [partial(draw, name=k, curve=curve) for k, curve in fit.curves.items() for draw in (_series, _residuals)]
    for name, levels in fit.varying.items():
        times = np.append(levels["time"], end)
        edges = times if fit.origin is None else Clock(fit.origin, seconds_in(fit.model.time_unit)).date(times)
        drawings.append(partial(_estimate, name=name, table=pd.concat([levels, levels.tail(1)]), x=edges, steps=True))
    drawings += [
        partial(_estimate, name=k, table=table, x=_times(table), steps=False) for k, table in fit.derived.items()
    ]
    for panel, draw in zip(axes, drawings, strict=False):
        draw(panel)
    axes[0].set_title(title or f"{fit.model.name} fitted to {' and '.join(fit.curves)}")
    axes[-1].set_xlabel(time_label(fit.model.time_unit) if fit.origin is None else "date")
    return figure_of(axes[0])


def _times(table: pd.DataFrame) -> np.ndarray:
    return table["date" if "date" in table else "time"].to_numpy()


def _series(ax: Axes, name: str, curve: pd.DataFrame) -> None:
    x = _times(curve)
    lengths = (curve["time"] - curve["since"]).to_numpy()
    # A count that covers several intervals is drawn as its mean over them.
    per_interval = np.median(lengths) / lengths if lengths.all() else 1.0
    observed, trend, low, high = (curve[column] * per_interval for column in ("observed", "trend", "low", "high"))
    most = max(observed.max(), trend.max())
    high = np.minimum(high, most + np.ptp(observed))
    ax.fill_between(x, low, high, color=BLUE, alpha=0.18, linewidth=0, label="95% of data")
    ax.plot(x, observed, ".", color=INK, markersize=3 if len(x) > 60 else 7, label="data")
    ax.plot(x, trend, color=BLUE, linewidth=1.8, label="model")
    ax.set_ylabel(name)
    ax.ticklabel_format(axis="y", scilimits=(-4, 9))
    legend_beside(ax)


def _residuals(ax: Axes, name: str, curve: pd.DataFrame) -> None:
    ax.axhspan(-1.96, 1.96, color=BLUE, alpha=0.18, linewidth=0)
    ax.axhline(0, color=BLUE, linewidth=0.8)
    ax.plot(_times(curve), curve["residual"], ".", color=INK, markersize=2 if len(curve) > 60 else 5, label=name)
    ax.set_ylabel("residual\n(sd)")


def _estimate(ax: Axes, name: str, table: pd.DataFrame, x: np.ndarray, *, steps: bool) -> None:
    value, colour = table["value"].to_numpy(), GREEN if steps else RED
    ax.plot(x, value, drawstyle="steps-post" if steps else "default", color=colour, label="estimate")
    # One vague stretch must not flatten all the rest.
    least, most = np.nanmin(value), np.nanmax(value)
    usual = np.nan_to_num(np.nanmedian(table["high"] - table["low"]), posinf=0)
    margin = max((most - least) / 2, usual) or abs(most) / 2 or 1
    low, high = (np.clip(table[end], least - margin, most + margin) for end in ("low", "high"))
    ax.fill_between(x, low, high, step="post" if steps else None, color=colour, alpha=0.2, lw=0, label="95% interval")
    if not steps:
        ax.axhline(1, color=GREY, linewidth=0.8, linestyle=":")
    ax.margins(y=0.02)
    ax.set_ylabel(textwrap.fill(name.replace("(", " (") if len(name) > 18 else name, 18))
    legend_beside(ax)
