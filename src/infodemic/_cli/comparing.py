"""compare and sensitivity."""

from typing import Annotated, Any

from typer import Option, Typer

import infodemic
from infodemic._cli import networks as n
from infodemic._cli import options as o
from infodemic._cli import subjects as s
from infodemic._cli.output import check_out, deliver, is_flat, view
from infodemic._cli.targeting import target

From = Annotated[str | None, Option("--from", metavar="T", help="When outcomes begin to count.  [default: 0]")]


def compare(
    model: s.ModelOrFit,
    scenario: s.Scenario = None,
    scenarios: s.ScenarioFile = None,
    until: s.Until = None,
    from_: From = None,
    step: o.Step = None,
    capacity: Annotated[float | None, Option(metavar="X", help="Report the time that the load is above this.")] = None,
    load: Annotated[str | None, Option(metavar="EXPRESSION", help="What peaks.  [default: the infected]")] = None,
    contagion: s.Contagion = None,
    counterfactual: Annotated[bool, Option(help="Add the scenario 'no misinformation', if it applies.")] = True,
    settings: o.Settings = None,
    population: o.Population = None,
    method: o.Method = "ode",
    draws: s.Draws = None,
    runs: s.Runs = None,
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
        s.subject(model, settings),
        s.scenarios(scenario, scenarios),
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
        result,
        text.summarise_comparison(result),
        as_json,
        out,
        numbers=lambda: text.comparison_numbers(result, flat=is_flat(out)),
    )


def _varied(texts: list[str] | None) -> dict[str, Any] | None:
    """Each of --vary is a name, a name with a width, or a name with a range."""
    names = o.names(text for text in texts or () if "=" not in text) or ()
    valued = [text for text in texts or () if "=" in text]
    widths = {name: text for name, text in o.pairs("--vary", valued, o.RANGE).items() if text.endswith("%")}
    ranges = o.ranges("--vary", (text for text in valued if not text.strip().endswith("%")))
    return dict.fromkeys(names) | widths | ranges or None


def sensitivity(
    model: s.ModelOrFit,
    method: Annotated[str, Option(metavar="NAME", help="elasticity, sobol or prcc.")] = "elasticity",
    outcome: Annotated[
        list[str] | None,
        Option(
            "--outcome",
            "--outcomes",
            metavar="NAME",
            help="infections, peak, R(CONTAGION), or an expression at the end.",
        ),
    ] = None,
    vary: Annotated[
        list[str] | None, Option(metavar="NAME[=LOW:HIGH]", help="What to vary; or NAME=30%.  [default: all, by 20%]")
    ] = None,
    until: s.Until = None,
    contagion: s.Contagion = None,
    settings: o.Settings = None,
    population: o.Population = None,
    samples: Annotated[int | None, Option(metavar="N", help="Of sobol or prcc.  [default: 1024]")] = None,
    draws: s.Draws = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    as_json: o.Json = False,
    out: o.Out = None,
) -> None:
    """Rank parameters by their effect on reproduction numbers and outcomes."""
    check_out(out)
    result = infodemic.sensitivity(
        s.subject(model, settings),
        method=method,
        outcomes=outcome or None,
        vary=_varied(vary),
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
        result,
        text.summarise_sensitivity(result),
        as_json,
        out,
        numbers=lambda: view("scenario_text").labelled(result.indices, result.to_dict()),
    )


def register(app: Typer) -> None:
    for command in compare, sensitivity, target:
        app.command()(command)
