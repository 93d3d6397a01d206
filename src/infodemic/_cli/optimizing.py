"""optimize."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Option, Typer

import infodemic
from infodemic._cli import options as o
from infodemic._cli import subjects as s
from infodemic._cli.output import check_out, deliver, progress, view
from infodemic._errors import InputError
from infodemic._storage.tables import TABLES
from infodemic._views.export import FIGURES


def _budgets(texts: list[str] | None) -> dict[str, Any]:
    from infodemic._control.optimal.solving import MOST_BUDGETS

    found: dict[str, Any] = {}
    for text in texts or ():
        parts = re.fullmatch(r"(.*[^<>=!])(?:<=|=|≤)([^<>=()]+)", text, re.DOTALL)
        if not parts:
            raise InputError(f"--budget {text}: write 'EXPRESSION <= AMOUNT', as in 'u + v <= 30'.")
        spending, amount, place = parts[1].strip(), parts[2], f"--budget {text}"
        if spending in found:
            raise InputError(f"--budget gives {spending} twice. Keep one, or list the amounts as in 10,20,30.")
        values = o.spaced(place, amount, MOST_BUDGETS)
        found[spending] = values if ":" in amount or len(values) > 1 else values[0]
    return found


def optimize(
    model: s.ModelOrFit,
    control: Annotated[list[str], Option(metavar="NAME=LOW:HIGH", help="A parameter to choose over time.")],
    minimize: Annotated[str, Option(metavar="EXPRESSION", help="The running cost, whose integral is made least.")],
    until: Annotated[str, Option(metavar="T", help="The end: a time, a date, or +N after a fit's data.")],
    step: Annotated[
        float | None, Option(metavar="DT", help="How long each level holds.  [default: until the cost settles]")
    ] = None,
    final: Annotated[str | None, Option(metavar="EXPRESSION", help="A cost at the end, added to the integral.")] = None,
    budget: Annotated[
        list[str] | None,
        Option(metavar="'EXPRESSION <= AMOUNT'", help="Limit an integral; LOW:HIGH:COUNT gives the trade-off curve."),
    ] = None,
    limit: Annotated[list[str] | None, Option(metavar="INEQUALITY", help="Holds always, such as 'I <= 0.02'.")] = None,
    starts: Annotated[int | None, Option(metavar="N", help="Starts of the search.  [default: 6]")] = None,
    settings: o.Settings = None,
    population: o.Population = None,
    draws: s.Draws = None,
    seed: o.Seed = None,
    as_json: o.Json = False,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write a table, a figure, or the controlled model as .toml.")
    ] = None,
) -> None:
    """Choose parameters over time so that a cost is least, within budgets and limits."""
    budgets = _budgets(budget)
    as_model = out is not None and out.suffix.lower() == ".toml"
    check_out(out, (".toml", *TABLES, *FIGURES))
    if as_model and not all(isinstance(amount, float) for amount in budgets.values()):
        raise InputError(f"{out}: a model file holds one schedule, and a range of budgets gives many. Choose one.")
    result: Any = infodemic.optimize(
        s.subject(model, settings),
        control=o.ranges("--control", control),
        minimize=minimize,
        until=until,
        step=step,
        final=final,
        budget=budgets,
        limit=limit or (),
        population=population,
        draws=draws,
        rng=seed,
        **o.given(starts=starts),
    )
    if as_model:
        result.model.to_toml(out)
        progress(f"wrote {out}")
    text = view("control_text")
    deliver(
        result,
        text.summarise_control(result),
        as_json,
        None if as_model else out,
        numbers=lambda: text.control_numbers(result),
    )


def register(app: Typer) -> None:
    app.command()(optimize)
