"""report and demo."""

import textwrap
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import infodemic
from infodemic._cli import networks as n
from infodemic._cli import options as o
from infodemic._cli import subjects as s
from infodemic._cli.output import print_json, progress
from infodemic._files import unused


def report(
    model: Annotated[str, Argument(metavar="MODEL", help="A model, a fit's folder or a study file.")],
    settings: o.Settings = None,
    vary: Annotated[
        list[str] | None, Option(metavar="NAME=LOW:HIGH", help="The bifurcation diagram's parameter; give one or two.")
    ] = None,
    until: s.Until = None,
    scenario: s.Scenario = None,
    scenarios: s.ScenarioFile = None,
    population: o.Population = None,
    time: o.Moment = None,
    network: n.Networks = None,
    directed: n.Directed = False,
    unweighted: n.Unweighted = False,
    as_json: o.Json = False,
    out: Annotated[Path | None, Option(metavar="FILE", help="The .html file.  [default: a new file here]")] = None,
) -> None:
    """Write one page about a model or a fit, to read offline or print."""
    from infodemic._studies.report import is_about_a_fit, not_for_a_fit

    if (fitted := is_about_a_fit(model)) and settings:
        raise not_for_a_fit(["--set"])
    subject = model if fitted else o.load_model(model, settings)
    path = infodemic.report(
        subject,
        vary=o.ranges("--vary", vary) or None,
        until=until if fitted or until is None else o.number("--until", until),
        scenarios=s.scenarios(scenario, scenarios) or None,
        population=population,
        time=time,
        network=n.networks(network, directed, unweighted),
        out=out,
    )
    if as_json:
        print_json({"report": str(path)})
    else:
        print(f"The report is {path}")


def demo(seed: o.Seed = 1, as_json: o.Json = False, out: o.Folder = None) -> None:
    """Fit a model to synthetic data, and compare with the truth."""
    from infodemic._studies.demo import TRUTH
    from infodemic._studies.fit_report import compare_for_report
    from infodemic._views.fit_text import summarise_fit
    from infodemic._views.scenario_blocks import scenario_findings

    out = out or unused("infodemic-demo")
    progress("Making synthetic data and fitting it. The first run also compiles the engine, once.")
    result = infodemic.demo(out=out, rng=seed)
    if as_json:
        print_json({"synthetic": True, "truth": TRUTH, **result.to_dict()})
    else:
        print(
            f"The data are synthetic: the model made them from the true values below.\n\n{summarise_fit(result, TRUTH)}"
        )
        for finding in scenario_findings(compare_for_report(result)):
            print(f"\n{textwrap.fill(finding, 110)}")
        print(f"\nThe report is {out / 'report.html'}")


def register(app: Typer) -> None:
    app.command()(report)
    app.command()(demo)
