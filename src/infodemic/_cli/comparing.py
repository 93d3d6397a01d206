"""compare and sensitivity."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

import infodemic
from infodemic._cli import networks as n
from infodemic._cli import options as o
from infodemic._cli.output import check_out, deliver, view
from infodemic._cli.targeting import target
from infodemic._errors import InputError

Source = Annotated[str, Argument(metavar="MODEL", help="A built-in name, a model file, or the folder of a fit.")]
Until = Annotated[str | None, Option(metavar="T", help="The end: a time, a date, or +N after a fit's data.")]
From = Annotated[str | None, Option("--from", metavar="T", help="When outcomes begin to count.  [default: 0]")]
Contagion = Annotated[str | None, Option(metavar="NAME", help="Whose infections to count.  [default: the disease]")]
Draws = Annotated[int | None, Option(metavar="N", help="Draws from a fit, up to 400.  [default: 200]")]
Runs = Annotated[int | None, Option(metavar="R", help="Random runs of each.  [default: 200]")]


def _subject(source: str, settings: list[str] | None) -> Any:
    from infodemic._control.subject import subject_of

    subject, values = subject_of(source), o.values_to_set(settings)
    try:
        return subject.with_values(values)
    except InputError as error:
        raise InputError(f"--set: {error}") from None


def _scenarios(texts: list[str] | None, file: Path | None) -> Any:
    import re

    if texts and file:
        raise InputError("--scenario cannot go with --scenarios. Put every scenario in the file.")
    found: dict[str, list[str]] = {}
    for text in texts or ():
        named = re.fullmatch(r"([^=]*?):(.*)", text, re.DOTALL)
        name, changes = named.groups() if named else (text.strip()[:60], text)
        found.setdefault(name.strip(), []).append(changes)
    return file or found


def compare(
    model: Source,
    scenario: Annotated[
        list[str] | None,
        Option(
            metavar="'NAME: CHANGE'", help="Such as 'masks: beta *= 0.7 from 30 until 90', or '... while I > 0.02'."
        ),
    ] = None,
    scenarios: Annotated[Path | None, Option(metavar="FILE", help="A TOML file of scenarios.")] = None,
    until: Until = None,
    from_: From = None,
    step: o.Step = None,
    capacity: Annotated[float | None, Option(metavar="X", help="Report the time that the load is above this.")] = None,
    load: Annotated[str | None, Option(metavar="EXPRESSION", help="What peaks.  [default: the infected]")] = None,
    contagion: Contagion = None,
    counterfactual: Annotated[bool, Option(help="Add the scenario 'no misinformation', if it applies.")] = True,
    settings: o.Settings = None,
    population: o.Population = None,
    method: Annotated[str, Option(metavar="NAME", help="ode, stochastic, tau-leap, network or mean-field.")] = "ode",
    draws: Draws = None,
    runs: Runs = None,
    network: n.Networks = None,
    directed: n.Directed = False,
    unweighted: n.Unweighted = False,
    start: n.Start = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    as_json: o.Json = False,
    out: o.Out = None,
) -> None:
    """Compare scenarios with a baseline: infections, their peak, and what each averts."""
    check_out(out)
    result = infodemic.compare(
        _subject(model, settings),
        _scenarios(scenario, scenarios),
        until=until,
        from_=from_,
        step=step,
        capacity=capacity,
        load=load,
        contagion=contagion,
        counterfactual=counterfactual,
        population=population,
        method=method,
        draws=draws,
        runs=runs,
        network=n.networks(network, directed, unweighted),
        start=n.first_nodes(start),
        rng=seed,
        workers=workers,
    )
    text = view("scenario_text")
    deliver(
        as_json=as_json,
        out=out,
        summary=text.summarise_comparison(result),
        plain=result.to_dict,
        numbers=lambda: text.comparison_numbers(result, flat=out is not None and out.suffix.lower() != ".nc"),
        figure=lambda: view("scenario_figures").comparison_figure(result),
    )


def _ranges(texts: list[str] | None) -> dict[str, Any] | None:
    ranges: dict[str, Any] = dict.fromkeys(o.names(text for text in texts or () if "=" not in text) or ())
    for name, text in o.pairs("--vary", (text for text in texts or () if "=" in text), "NAME=LOW:HIGH").items():
        if not text.endswith("%") and text.count(":") != 1:
            raise InputError(f"--vary {name}={text}: write NAME=LOW:HIGH, or a width such as NAME=20%.")
        ranges[name] = text if text.endswith("%") else [o.number(f"--vary {name}", end) for end in text.split(":")]
    return ranges or None


def sensitivity(
    model: Source,
    method: Annotated[str, Option(metavar="NAME", help="elasticity, sobol or prcc.")] = "elasticity",
    outcome: Annotated[
        list[str] | None, Option(metavar="NAME", help="infections, peak, R(CONTAGION), or an expression at the end.")
    ] = None,
    vary: Annotated[
        list[str] | None, Option(metavar="NAME[=LOW:HIGH]", help="What to vary; or NAME=30%.  [default: all, by 20%]")
    ] = None,
    until: Until = None,
    contagion: Contagion = None,
    settings: o.Settings = None,
    population: o.Population = None,
    samples: Annotated[int | None, Option(metavar="N", help="Of sobol or prcc.  [default: 1024]")] = None,
    draws: Draws = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    as_json: o.Json = False,
    out: o.Out = None,
) -> None:
    """Rank parameters by their effect on reproduction numbers and outcomes."""
    check_out(out)
    result = infodemic.sensitivity(
        _subject(model, settings),
        method=method,
        outcomes=outcome or None,
        vary=_ranges(vary),
        until=until,
        contagion=contagion,
        population=population,
        samples=samples,
        draws=draws,
        rng=seed,
        workers=workers,
    )
    text = view("sensitivity_text")
    deliver(
        as_json=as_json,
        out=out,
        summary=text.summarise_sensitivity(result),
        plain=result.to_dict,
        numbers=lambda: view("scenario_text").labelled(result.indices, result.to_dict()),
        figure=lambda: view("sensitivity_figures").sensitivity_figure(result),
    )


def register(app: Typer) -> None:
    for command in compare, sensitivity, target:
        app.command()(command)
