"""models, show and data: looking at the inputs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import infodemic
from infodemic._cli import options as o
from infodemic._cli.output import check_out, deliver, print_json, progress
from infodemic._views.text import table


def models(as_json: o.Json = False) -> None:
    """List the built-in models."""
    catalog = infodemic.models()
    if as_json:
        print_json(catalog)
    else:
        print(table([entry["name"], entry["title"]] for entry in catalog))


def show(
    model: o.ModelName,
    format: Annotated[str, Option(metavar="text|latex|toml|sbml", help="How to print the model.")] = "text",
    settings: o.Settings = None,
    as_json: o.Json = False,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the flows (.svg, .png, .pdf), or write .toml, .xml or .tex.")
    ] = None,
) -> None:
    """Print a model's equations and parameters, or draw its flows."""
    from infodemic._model.declaration import declare

    loaded = o.load_model(model, settings)
    text = infodemic.show(loaded, format=format, out=out)
    if out is not None:
        progress(f"wrote {out}")
    if as_json:
        print_json(declare(loaded))
    else:
        print(text, end="")


def data(
    source: Annotated[str, Argument(metavar="FILE[#COLUMN]", help="A data file, or jhu, owid or who.")],
    region: o.Region = None,
    where: o.Where = None,
    column: Annotated[str | None, Option(metavar="NAME", help="The column of values.")] = None,
    time: o.TimeColumn = None,
    cumulative: o.Cumulative = None,
    date_format: o.DateFormat = None,
    decimal: o.Decimal = None,
    separator: o.Separator = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
    refresh: o.Refresh = False,
    as_json: o.Json = False,
    out: o.Out = None,
) -> None:
    """Show how a time series is read."""
    from infodemic._views.series_text import series_numbers, summarise_series

    check_out(out)
    series = infodemic.data(
        source,
        region=region,
        where=o.pairs("--where", where, "COLUMN=VALUE"),
        column=column,
        time=time,
        cumulative=cumulative,
        date_format=date_format,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
        refresh=refresh,
    )
    deliver(series, summarise_series(series), as_json, out, numbers=lambda: series_numbers(series))


def register(app: Typer) -> None:
    for command in models, show, data:
        app.command()(command)
