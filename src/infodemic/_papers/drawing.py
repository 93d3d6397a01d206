"""The few strokes that several papers' figures share."""

from collections.abc import Iterable
from string import ascii_uppercase
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import infodemic
from infodemic._papers.plates import Drawing
from infodemic._views.style import colours, legend_beside


def grid(rows: int = 1, columns: int = 1, *, height: float = 3.2) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row."""
    figure = Figure(figsize=(7.5 if columns == 1 else 11.0, 0.4 + height * rows))
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def letter(axes: Iterable[Axes]) -> None:
    for ax, mark in zip(axes, ascii_uppercase, strict=False):
        ax.set_title(f"{mark}   {ax.get_title('left')}")


def curves(ax: Axes, run: xr.Dataset, names: Iterable[str], **labels: Any) -> None:
    """States against time. Colours come from the whole run, so a state keeps its own in every panel."""
    palette = colours(map(str, run.data_vars))
    for name in names:
        ax.plot(run["time"], run[name], color=palette[name], label=name, linewidth=1.2)
    ax.set(**{"xlabel": "time", "ylabel": "share of people", **labels})
    ax.margins(x=0)
    legend_beside(ax)


def flow_chart(model: str) -> Drawing:
    return infodemic.plot(model), []
