"""The command that opens the explorer."""

from functools import partial
from typing import Annotated

from typer import Argument, Option, Typer

import infodemic
from infodemic._cli import options as o
from infodemic._errors import InputError


def register(app: Typer) -> None:
    app.command()(explore)


def explore(
    model: Annotated[
        str | None, Argument(metavar="[MODEL]", help="A built-in name, a .toml file or an SBML file.")
    ] = None,
    settings: o.Settings = None,
    until: o.Until = None,
    population: o.Population = None,
    port: Annotated[int | None, Option(metavar="N", help="The port on this machine.  [default: a free one]")] = None,
    browser: Annotated[bool, Option("--browser/--no-browser", help="Whether to open the page.")] = True,
) -> None:
    """Open a local page with sliders, an editor, and the results that follow them."""
    if settings and model is None:
        raise InputError("--set needs a model. Name one, as in: infodemic explore MODEL --set NAME=VALUE")
    infodemic.explore(
        o.load_model(model, settings) if model and settings else model,
        until=until,
        population=population,
        port=port,
        browser=browser,
        progress=partial(print, flush=True),
    )
