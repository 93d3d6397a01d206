"""The command that redraws the papers' figures."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import infodemic
from infodemic._cli.options import Json
from infodemic._cli.output import print_json, progress


def register(app: Typer) -> None:
    app.command()(reproduce)


def reproduce(
    paper: Annotated[
        str | None, Argument(metavar="[PAPER]", help="dhiman, owoeye, qian, bulai or nair.  [default: all]")
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")] = Path("figures"),
    data: Annotated[Path | None, Option(metavar="DIR", help="A folder of real data, in place of the download.")] = None,
    as_json: Json = False,
) -> None:
    """Redraw the papers' figures, and set our numbers beside theirs."""
    result = infodemic.reproduce(paper, out=out, data=data, progress=progress)
    for figure in result.figures:
        for warning in figure.warnings:
            progress(f"warning: {figure.paper}, figure {figure.plate.number}: {warning}")
    if as_json:
        print_json(result.to_dict())
        return
    skipped = [figure for figure in result.figures if figure.skipped]
    for figure in skipped:
        print(f"Skipped {figure.paper}, figure {figure.plate.number}: {figure.skipped}")
    print(f"Drew {len(result.figures) - len(skipped)} of {len(result.figures)} figures. Open {result.index}")
