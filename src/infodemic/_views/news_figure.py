"""The figure of news items."""

import xarray as xr
from matplotlib.figure import Figure

from infodemic._views.style import colours, figure_of, legend_beside, look, panels


@look()
def news_figure(result: xr.Dataset) -> Figure:
    """The first run of each item. Its reach is dotted."""
    first = result.isel(run=0) if "run" in result.dims else result
    unread, copies = panels(2, height=2.0)
    for name, colour in colours(map(str, first["item"].values)).items():
        item = first.sel(item=name)
        unread.plot(item["time"], item["psi"], color=colour, label=name)
        copies.plot(item["time"], item["theta"], color=colour)
        copies.axhline(float(item["reach"]), color=colour, linestyle=":", linewidth=1)
    unread.set(title=f"News items, {result.attrs['method']}; the reach is dotted", ylabel="unread copies, ψ")
    copies.set(xlabel="time", ylabel="all copies, θ")
    legend_beside(unread)
    return figure_of(unread)
