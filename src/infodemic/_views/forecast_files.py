"""A forecast in a file: the hubverse's table, or a figure."""

from pathlib import Path

import pandas as pd

from infodemic._files import atomic, write_text
from infodemic._inference.forecasting.results import FORMAT, Forecast
from infodemic._storage.tables import inert, write_numbers
from infodemic._views.export import FIGURES, write_figure
from infodemic._views.forecast_text import summarise_forecast


def write_forecast(path: Path, result: Forecast) -> None:
    kind, table = path.suffix.lower(), result.quantiles
    about = {"format": FORMAT, "model": result.model, "seed": result.seed}
    if kind in FIGURES:
        from infodemic._views.forecast_figure import forecast_figure

        write_figure(path, forecast_figure(result), summarise_forecast(result))
    elif kind == ".nc":
        cube = table.set_index(["location", "reference_date", "horizon", "output_type_id"])[["value"]].to_xarray()
        write_numbers(path, cube.assign_attrs(about, target=table["target"].iloc[0]))
    elif kind == ".parquet":
        dates = {name: table[name].dt.date for name in table if pd.api.types.is_datetime64_dtype(table[name])}
        stored = table.assign(**dates)
        stored.attrs = about
        with atomic(path) as scratch:
            stored.to_parquet(scratch, index=False)
    else:
        texts = {name: table[name].map(inert) for name in ("target", "location")}
        write_text(path, table.assign(**texts).to_csv(index=False, lineterminator="\n"))
