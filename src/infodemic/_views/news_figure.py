"""The figure of news items."""

import xarray as xr
from matplotlib.figure import Figure

from infodemic._views.style import Target, axes_for, colours, figure_of, legend_beside, look


@look()
def news_figure(result: xr.Dataset, ax: Target = None) -> Figure:
    """The first run of each item. Its reach is dotted."""
    first = result.isel(run=0) if "run" in result.dims else result
    first = first if "item" in first.dims else first.expand_dims("item")
    unread, *below = axes_for(ax, 2, height=2.0)
    for name, colour in colours(map(str, first["item"].values)).items():
        item = first.sel(item=name)
        unread.plot(item["time"], item["psi"], color=colour, label=name)
        for copies in below:
            copies.plot(item["time"], item["theta"], color=colour)
            copies.axhline(float(item["reach"]), color=colour, linestyle=":", linewidth=1)
            copies.set_ylabel("all copies, θ")
    title = f"News items, {result.attrs['method']}" + "; the reach is dotted" * len(below)
    unread.set(title=title, ylabel="unread copies, ψ")
    [unread, *below][-1].set_xlabel("time")
    legend_beside(unread)
    return figure_of(unread)
