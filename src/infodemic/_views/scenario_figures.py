"""The figure of compared scenarios."""

import textwrap
from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from infodemic._control.scenarios.counterfactual import CAUTION
from infodemic._control.scenarios.result import Comparison
from infodemic._views.scenario_text import outcome_title
from infodemic._views.style import (
    GREY,
    INK,
    PALETTE,
    Target,
    figure_of,
    given,
    legend_beside,
    look,
    new_figure,
    time_label,
    titled,
)


@look()
def comparison_figure(result: Comparison, ax: Target = None) -> Figure:
    """The load in each scenario through time, and then what each averts of each outcome."""
    curves, about = result.curves, result.curves.attrs
    labels = {name: _label(name, text) for name, text in result.scenarios.items()}
    main = case_panels(ax, result.outcomes, curves, labels)
    if "capacity" in about:
        main.axhline(about["capacity"], color=GREY, linestyle=":", label="capacity")
    if about.get("data_end", np.inf) < about["until"]:
        end = _along(curves)[np.searchsorted(curves["time"].values, about["data_end"])]
        main.axvline(end, color=GREY, linewidth=0.8, label="end of the data")
    titled(main, f"{result.model}: scenarios" + ", with 95% intervals" * bool(about["intervals"]))
    legend_beside(main)
    return figure_of(main)


def _label(name: str, description: str) -> str:
    label = f"{name}\n({textwrap.fill(CAUTION, 28)})" if description.startswith(CAUTION) else textwrap.fill(name, 28)
    return f" {label}" if label[0] == "_" else label  # a legend would leave it out


def case_panels(ax: Target, outcomes: pd.DataFrame, curves: xr.Dataset, labels: Mapping[str, str]) -> Axes:
    """Draws each case's load in the main panel, which it gives, and what each averts in the others."""
    names, (first, *others) = list(outcomes.index.unique("outcome")), labels
    colours = {first: INK, **dict(zip(others, cycle(PALETTE)))}
    if not (axes := given(ax)):
        lower = 0.9 + 0.28 * len(colours)
        top, bottom = new_figure(9, 3.8 + lower).subfigures(2, 1, squeeze=False, height_ratios=[3.8, lower])[:, 0]
        axes = [top.subplots(), *bottom.subplots(1, len(names), sharey=True)]
    _loads(axes[0], curves, labels, colours)
    for panel, outcome in zip(axes[1:], names, strict=False):
        _averted(panel, outcomes.xs(outcome, level="outcome")[1:], colours)
        panel.set_xlabel(textwrap.fill(f"averted: {outcome_title(outcome, curves.attrs)}", 28))
    return axes[0]


def short_numbers(ax: Axes, which: str) -> None:
    """Millions as M, and not as an offset in a corner."""
    low, high = getattr(ax, f"get_{which}lim")()
    if 1e4 <= max(abs(low), abs(high)) < 1e15:
        getattr(ax, f"{which}axis").set_major_formatter(EngFormatter(sep=""))


def _averted(ax: Axes, rows: pd.DataFrame, colours: Mapping[str, str]) -> None:
    places = np.arange(len(rows))
    ax.barh(places, rows["averted"], height=0.6, color=[colours[name] for name in rows.index])
    ax.hlines(places, rows["averted_low"], rows["averted_high"], color=INK, linewidth=1.2)
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.set_yticks(places, [textwrap.shorten(name, 32, placeholder="…") for name in rows.index])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    short_numbers(ax, "x")


def _along(curves: xr.Dataset) -> np.ndarray:
    return curves["date" if "date" in curves.coords else "time"].values


def _loads(ax: Axes, curves: xr.Dataset, labels: Mapping[str, str], colours: Mapping[str, str]) -> None:
    about, along = curves.attrs, _along(curves)
    for i, (name, (value, low, high)) in enumerate(zip(labels, curves["load"].values, strict=True)):
        ax.plot(along, value, color=colours[name], label=labels[name], zorder=2 + (i == 0))
        ax.fill_between(along, low, high, color=colours[name], alpha=0.15, linewidth=0)
    unit = about["unit"] or "the model's units"
    ax.set_xlabel("date" if "date" in curves.coords else time_label(about["time_unit"]))
    ax.set_ylabel(about.get("load") or f"infected ({unit})")
    ax.margins(x=0)
    short_numbers(ax, "y")
