"""target."""

from typing import Annotated

from typer import Option

import infodemic
from infodemic._cli import networks as n
from infodemic._cli import options as o
from infodemic._cli import subjects as s
from infodemic._cli.output import check_out, deliver, is_flat, view
from infodemic._errors import InputError


def target(
    model: o.ModelName,
    budget: Annotated[float, Option(metavar="N", help="How many nodes to choose; below 1, their share.")],
    until: Annotated[float, Option(metavar="T", help="The last time.")],
    network: n.Networks = None,
    into: Annotated[
        str | None, Option(metavar="COMPARTMENT", help="Where the chosen begin.  [default: immune]")
    ] = None,
    strategy: Annotated[
        list[str] | None,
        Option(
            "--strategy",
            "--strategies",
            metavar="NAME",
            help="random, degree, acquaintance or eigenvector.  [default: all]",
        ),
    ] = None,
    contagion: s.Contagion = None,
    settings: o.Settings = None,
    directed: n.Directed = False,
    unweighted: n.Unweighted = False,
    start: n.Start = None,
    runs: s.Runs = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    as_json: o.Json = False,
    out: o.Out = None,
) -> None:
    """Compare ways to choose whom to inform or immunise on a network."""
    check_out(out)
    if not network:
        raise InputError("target needs a network. Give one, as in --network FILE or --network metro.")
    result = infodemic.target(
        o.load_model(model, settings),
        network=n.networks(network, directed, unweighted),
        budget=budget,
        until=until,
        into=into,
        contagion=contagion,
        start=n.first_nodes(start),
        rng=seed,
        workers=workers,
        **o.given(strategies=o.names(strategy) or None, runs=runs),
    )
    text = view("targeting_text")
    deliver(
        result,
        text.summarise_targeting(result),
        as_json,
        out,
        numbers=lambda: text.targeting_numbers(result, flat=is_flat(out)),
    )
