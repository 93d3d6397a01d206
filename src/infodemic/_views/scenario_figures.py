"""The figure of compared scenarios."""

import textwrap
from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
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
    colours = case_colours(list(result.scenarios))
    main = case_panels(ax, result.outcomes, result.curves.attrs, colours)
    _loads(main, result, colours)
    return figure_of(main)


def case_panels(ax: Target, outcomes: pd.DataFrame, about: Mapping[str, Any], colours: Mapping[str, str]) -> Axes:
    """Draws what each case averts in all panels but the main one, which it gives."""
    names = list(outcomes.index.unique("outcome"))
    if not (axes := given(ax)):
        lower = 0.9 + 0.28 * len(colours)
        top, bottom = new_figure(9, 3.8 + lower).subfigures(2, 1, squeeze=False, height_ratios=[3.8, lower])[:, 0]
        axes = [top.subplots(), *bottom.subplots(1, len(names), sharey=True)]
    for panel, outcome in zip(axes[1:], names, strict=False):
        _averted(panel, outcomes.xs(outcome, level="outcome")[1:], colours)
        panel.set_xlabel(textwrap.fill(f"averted: {outcome_title(outcome, about)}", 28))
    return axes[0]


def case_colours(names: list[str]) -> dict[str, str]:
    return {names[0]: INK, **dict(zip(names[1:], cycle(PALETTE)))}


def short_numbers(ax: Axes, which: str) -> None:
    """Millions as M, and not as an offset in a corner."""
    low, high = getattr(ax, f"get_{which}lim")()
    if max(abs(low), abs(high)) >= 1e4:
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


def _loads(ax: Axes, result: Comparison, colours: Mapping[str, str]) -> None:
    curves, about = result.curves, result.curves.attrs
    dated = "date" in curves.coords
    along = curves["date" if dated else "time"].values
    for name, text in result.scenarios.items():
        value, low, high = curves["load"].sel(scenario=name).values
        label = f"{name}\n({textwrap.fill(CAUTION, 28)})" if text.startswith(CAUTION) else textwrap.fill(name, 28)
        ax.plot(
            along,
            value,
            color=colours[name],
            label=f" {label}" if label[0] == "_" else label,
            zorder=2 + (name == "baseline"),
        )
        ax.fill_between(along, low, high, color=colours[name], alpha=0.15, linewidth=0)
    if "capacity" in about:
        ax.axhline(about["capacity"], color=GREY, linestyle=":", label="capacity")
    if about.get("data_end", np.inf) < about["until"]:
        end = along[np.searchsorted(curves["time"].values, about["data_end"])]
        ax.axvline(end, color=GREY, linewidth=0.8, label="end of the data")
    titled(ax, f"{result.model}: scenarios" + ", with 95% intervals" * bool(result.intervals))
    unit = about["unit"] or "the model's units"
    ax.set(xlabel="date" if dated else time_label(about["time_unit"]), ylabel=about["load"] or f"infected ({unit})")
    ax.margins(x=0)
    short_numbers(ax, "y")
    legend_beside(ax)
