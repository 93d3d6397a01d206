"""Figures of data."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from infodemic._data.series import Series
from infodemic._views.style import BLUE, figure_of, look, panels


@look()
def series_figure(series: Series, ax: Axes | None = None) -> Figure:
    ax = ax or panels()[0]
    ax.plot(series.time, series.value, color=BLUE, marker=".", markersize=3, linewidth=0.8)
    ax.set_xlabel("date" if series.time.dtype.kind == "M" else "time")
    ax.set_ylabel(series.name + " (cumulative)" * series.cumulative)
    return figure_of(ax)
