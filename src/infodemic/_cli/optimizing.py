"""optimize."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Option, Typer

import infodemic
from infodemic._cli import comparing as c
from infodemic._cli import options as o
from infodemic._cli.output import deliver, progress, view
from infodemic._errors import InputError
from infodemic._views.export import FIGURES, TABLES, check_target


def _bounds(name: str, text: str) -> list[float]:
    if text.count(":") != 1:
        raise InputError(f"--control {name}={text}: write NAME=LOW:HIGH, as in u=0:1.")
    return [o.number(f"--control {name}", part) for part in text.split(":")]


def _budgets(texts: list[str] | None) -> dict[str, Any]:
    import numpy as np

    from infodemic._control.optimal.solving import MOST_BUDGETS

    found: dict[str, Any] = {}
    for text in texts or ():
        parts = re.fullmatch(r"(.*[^<>=!])(?:<=|=|≤)([^<>=()]+)", text, re.DOTALL)
        if not parts:
            raise InputError(f"--budget {text}: write 'EXPRESSION <= AMOUNT', as in 'u + v <= 30'.")
        spending, amount, place = parts[1].strip(), parts[2], f"--budget {text}"
        if spending in found:
            raise InputError(f"--budget gives {spending} twice. Keep one, or list the amounts as in 10,20,30.")
        values = [o.number(place, part) for part in amount.split(":" if ":" in amount else ",")]
        if ":" not in amount:
            found[spending] = values if len(values) > 1 else values[0]
        elif len(values) == 3 and values[2].is_integer() and 1 <= values[2] <= MOST_BUDGETS:
            found[spending] = np.linspace(values[0], values[1], int(values[2]))
        else:
            raise InputError(f"{place}: write a range as LOW:HIGH:COUNT, with a whole COUNT from 1 to {MOST_BUDGETS}.")
    return found


def optimize(
    model: c.Source,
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
    draws: c.Draws = None,
    seed: o.Seed = None,
    as_json: o.Json = False,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write a table, a figure, or the controlled model as .toml.")
    ] = None,
) -> None:
    """Choose parameters over time so that a cost is least, within budgets and limits."""
    budgets = _budgets(budget)
    as_model = out is not None and out.suffix.lower() == ".toml"
    if out is not None:
        check_target(out, (".toml", *TABLES, *FIGURES))
    if as_model and not all(isinstance(amount, float) for amount in budgets.values()):
        raise InputError(f"{out}: a model file holds one schedule, and a range of budgets gives many. Choose one.")
    result: Any = infodemic.optimize(
        c._subject(model, settings),
        control={name: _bounds(name, text) for name, text in o.pairs("--control", control, "NAME=LOW:HIGH").items()},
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
        as_json=as_json,
        out=None if as_model else out,
        summary=text.summarise_control(result),
        plain=result.to_dict,
        numbers=lambda: text.control_numbers(result),
        figure=lambda: view("control_figures").control_figure(result),
    )


def register(app: Typer) -> None:
    app.command()(optimize)
