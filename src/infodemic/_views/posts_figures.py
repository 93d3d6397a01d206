"""Figures of the share of misinformation and of cascades."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from infodemic._data.series import Series
from infodemic._posts.correlation import KINDS
from infodemic._posts.share import Share
from infodemic._views.posts_text import share_numbers
from infodemic._views.style import BLUE, GREEN, GREY, INDIGO, RED, figure_of, look, panels


@look()
def share_figure(result: Share) -> Figure:
    """The share over time; with cases, Figure 5 of Dhiman et al., and the correlation by lag below it."""
    periods = share_numbers(result)
    ax, *below = panels(1 + (result.correlations is not None), sharex=False)
    time = periods["time"].values
    ax.fill_between(time, periods["low"], periods["high"], color=RED, alpha=0.2, linewidth=0)
    known = np.pad(periods["posts"].values > 0, 1)
    lone = periods.isel(time=known[1:-1] & ~known[:-2] & ~known[2:])  # a band needs a neighbour
    ax.vlines(lone["time"].values, lone["low"].values, lone["high"].values, color=RED, alpha=0.2, linewidth=4)
    ax.plot(time, periods["share"], color=RED, marker=".", markersize=4, linewidth=1.2)
    ax.set_title("Posts that resemble misinformation, with 95% intervals")
    ax.set_xlabel({"day": "day", "week": "last day of the week", None: "period"}[result.by])
    ax.set_ylabel("corrected share of posts", color=RED)
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    if "cases" in periods:
        beside = ax.twinx()
        beside.plot(time, periods["cases"], color=BLUE, linewidth=1.2, linestyle="--")
        beside.set_ylabel(f"new cases a {result.by} (dashed)", color=BLUE)
        beside.set_ylim(bottom=0)
        beside.spines["right"].set_visible(True)
    if result.correlations is not None:
        _draw_lags(below[0], result.correlations, f"{result.by}s")
    return figure_of(ax)


def _draw_lags(ax: Axes, correlations: pd.DataFrame, unit: str) -> None:
    ax.axhline(0, color=GREY, linewidth=0.8)
    for kind, colour, marker, shift in zip(KINDS, (INDIGO, GREEN), "os", (-0.12, 0.12), strict=True):
        lags = correlations.index + shift
        ax.vlines(lags, correlations[f"{kind}_low"], correlations[f"{kind}_high"], color=colour, alpha=0.5)
        ax.plot(lags, correlations[kind], marker, color=colour, markersize=4, label=kind.title())
    ax.set(xlabel=f"{unit} by which the cases follow the posts", ylabel="correlation", ylim=(-1.05, 1.05))
    ax.set_title("Correlation with new cases, with 95% intervals")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, borderaxespad=0)


@look()
def cascade_figure(curve: Series) -> Figure:
    ax = panels()[0]
    ax.plot(curve.time, curve.value, color=RED, marker=".", markersize=3, linewidth=1.2)
    ax.set(xlabel="hours since the first post", ylabel="spreaders so far", xlim=(0, None), ylim=(0, None))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    return figure_of(ax)
