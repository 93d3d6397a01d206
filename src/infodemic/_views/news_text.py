"""News items in a few lines of text."""

import xarray as xr

from infodemic._views.text import table


def summarise_news(result: xr.Dataset) -> str:
    heading = f"news, {result.attrs['method']}, up to t = {result['time'].values[-1]:g}"
    heading += f", seed {result.attrs['rng']}" if "rng" in result.attrs else ""
    heading += f"; means of {result.sizes['run']:,} runs" if "run" in result.dims else ""
    means = result.mean("run") if "run" in result.dims else result
    rows = [[name, *values.values] for name, values in means.data_vars.items() if values.dims == ("item",)]
    shift = f"Together the items add {result.attrs['shift']:.6g} to the transmission rate."
    return f"{heading}\n\n{table(rows, ['', *result['item'].values])}\n\n{shift}"
