"""Figures of simulations and sweeps."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from infodemic._errors import InputError
from infodemic._model.declaration import ONLY_LAYER
from infodemic._model.model import Model
from infodemic._views.run_text import courses
from infodemic._views.strata import overall, panel_groups, stratum_colours
from infodemic._views.style import INK, colours, figure_of, legend_beside, look, panels, time_label, titled

_MOST_PANELS = 12


def _groups(model: Model, run: xr.Dataset) -> list[tuple[str, list[str]]]:
    """What shares an axis: a layer's compartments, or the variables. All else has its own units."""
    if model.strata and "stratum" in run.coords:
        return panel_groups(model, run.data_vars)
    groups = [("amount" if k == ONLY_LAYER else f"{k} layer", list(names)) for k, names in model.layers.items()]
    if model.variables:
        groups.append((next(iter(model.variables)) if len(model.variables) == 1 else "value", list(model.variables)))
    others = [name for name in (*model.observables, *model.parameters) if name in run.data_vars]
    return groups + [(name, [name]) for name in others]


@look()
def time_course(model: Model, run: xr.Dataset, ax: Axes | None = None) -> Figure:
    """A panel for each layer and each observable or, on a given `ax`, just the states.

    An ensemble is drawn as its mean, in a band that holds 95% of the runs.
    """
    groups = [("value", list(model.states))] if ax else _groups(model, run)[:_MOST_PANELS]
    axes = [ax] if ax else panels(len(groups), height=3.2 if len(groups) == 1 else 1.9)
    palette, values = colours(model.states) | stratum_colours(model), courses(run)
    for panel, (label, names) in zip(axes, groups, strict=True):
        for name in names:
            if len(values[name]) > 1:
                band = np.quantile(np.nan_to_num(values[name]), [0.025, 0.975], axis=0)
                panel.fill_between(run["time"], *band, color=palette.get(name, INK), alpha=0.2, linewidth=0)
            panel.plot(
                run["time"],
                values[name].mean(axis=0),
                label=name,
                color=palette.get(name, INK),
                marker="o" if run.sizes["time"] < 12 else "",
                drawstyle="steps-post" if name in model.parameters else "default",
            )
        panel.set_ylabel(label)
        if names != [label]:
            legend_beside(panel)
    ensemble = f"\nmean and central 95% of {run.sizes['run']:,} runs" if run.sizes.get("run", 1) > 1 else ""
    titled(axes[0], (model.title or model.name) + ensemble)
    axes[-1].set_xlabel(time_label(model.time_unit))
    return figure_of(axes[0])


@look()
def sweep_figure(model: Model, grid: xr.Dataset) -> Figure:
    """Curves against one dimension, or a map of each state over two."""
    dims = [str(dim) for dim in grid[model.states[0]].dims if grid.sizes[dim] > 1]
    if not 1 <= len(dims) <= 2:
        raise InputError(f"a figure shows 1 or 2 dimensions, and this sweep has {len(dims)}. Write .csv or .nc.")
    grid = grid.squeeze()
    when = "" if "time" in dims else f" at t = {float(grid['time']):g}"
    palette = colours(model.states) | stratum_colours(model)
    if len(dims) == 1:
        groups = _groups(model, grid)[:_MOST_PANELS]
        axes = panels(len(groups), height=3.2 if len(groups) == 1 else 1.9)
        for ax, (label, names) in zip(axes, groups, strict=True):
            for name in names:
                ax.plot(grid[dims[0]], grid[name], label=name, color=palette.get(name, INK))
            ax.set_ylabel(label)
            if names != [label]:
                legend_beside(ax)
        axes[0].set_title(model.name + when)
        axes[-1].set_xlabel(dims[0])
        return figure_of(axes[0])
    totals = [name for layer in model.strata.layers.values() for name in layer] if model.strata else []
    shown = overall(model, [*totals, *model.states, *model.observables])[:_MOST_PANELS]
    columns = min(len(shown), 3)
    rows = math.ceil(len(shown) / columns)
    figure = Figure(figsize=(3.8 * columns, 0.4 + 2.9 * rows))
    figure.suptitle(model.name + when)
    down, across = dims if "time" in dims else dims[::-1]
    for place, name in enumerate(shown, 1):
        ax = figure.add_subplot(rows, columns, place)
        values = grid[name].sortby(dims).transpose(down, across)
        mesh = ax.pcolormesh(values[across], values[down], np.ma.masked_invalid(values), rasterized=True)
        figure.colorbar(mesh, ax=ax)
        ax.set(title=name, xlabel=time_label(model.time_unit) if across == "time" else across, ylabel=down)
    return figure
