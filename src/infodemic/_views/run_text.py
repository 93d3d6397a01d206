"""Simulations and sweeps in a few lines of text."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from infodemic._model.model import Model
from infodemic._views.text import table

if TYPE_CHECKING:
    import xarray as xr


def summarise_run(model: Model, run: xr.Dataset) -> str:
    times = run["time"].values
    heading = f"{model.name}, {len(times)} time{'s' * (len(times) > 1)} up to {times[-1]:g}"
    columns = {str(name): values.values for name, values in run.data_vars.items() if values.dims == ("time",)}
    if len(times) <= 8:
        return f"{heading}\n\n" + table(([name, *v] for name, v in columns.items()), ["t", *(f"{t:g}" for t in times)])
    rows = []
    for name, values in columns.items():
        peak = np.argmax(np.nan_to_num(values, nan=-np.inf))
        rows.append([name, values[0], values[-1], np.fmin.reduce(values), values[peak], times[peak]])
    return f"{heading}\n\n" + table(rows, ["", "first", "last", "least", "most", "most at t"])


def summarise_sweep(model: Model, grid: xr.Dataset) -> str:
    final = grid.isel(time=-1) if "time" in grid.dims else grid
    axes = [str(name) for name in next(iter(final.data_vars.values())).dims]
    count = int(np.prod([final.sizes[axis] for axis in axes]))
    heading = f"{model.name}, {count:,} run{'s' * (count > 1)} over {', '.join(axes)}"
    heading += f"; values at t = {float(final['time']):g}"
    rows = []
    for name, values in final.data_vars.items():
        finite = values.values[np.isfinite(values.values)]
        rows.append([name, *(np.quantile(finite, [0, 0.5, 1]) if finite.size else ["failed"] * 3)])
    return f"{heading}\n\n" + table(rows, ["", "least", "median", "most"])
