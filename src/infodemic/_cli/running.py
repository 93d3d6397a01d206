"""simulate and sweep."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Option, Typer

import infodemic
from infodemic._cli import networks as n
from infodemic._cli import options as o
from infodemic._cli.cluster import Cluster, tell_of_resuming
from infodemic._cli.news import news
from infodemic._cli.output import deliver, progress, view
from infodemic._errors import InputError
from infodemic._views.export import FIGURES, RUN_KINDS, check_target

Out = Annotated[
    Path | None, Option(metavar="FILE", help="Write .csv, .parquet, .nc, .zarr, .png, .svg, .pdf or .html.")
]

_MOST_VALUES = 100_000_000
_MOST_JSON_BYTES, _MOST_SUMMARY_BYTES = 1e9, 2e8


def simulate(
    model: o.ModelName,
    until: o.Until = None,
    step: o.Step = None,
    times: o.Times = None,
    settings: o.Settings = None,
    method: Annotated[str, Option(metavar="NAME", help="ode, stochastic, tau-leap, network or mean-field.")] = "ode",
    population: o.Population = None,
    joint: o.Joint = False,
    runs: Annotated[int | None, Option(metavar="R", help="How many random runs to make.")] = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    max_events: Annotated[float | None, Option(metavar="N", help="The limit of a random run.  [default: 2e8]")] = None,
    leap: Annotated[float | None, Option(metavar="SHARE", help="The size of a leap.  [default: 0.03]")] = None,
    network: n.Networks = None,
    directed: n.Directed = False,
    unweighted: n.Unweighted = False,
    start: n.Start = None,
    by: Annotated[str | None, Option(metavar="node|degree", help="Add results for each node or degree.")] = None,
    discrete: Annotated[bool, Option("--discrete", help="Update all nodes together, at whole times.")] = False,
    correlated: n.Correlated = False,
    rtol: o.Rtol = None,
    atol: o.Atol = None,
    cluster: Cluster = None,
    as_json: o.Json = False,
    out: Out = None,
) -> None:
    """Run a model through time."""
    from infodemic._views.run_text import run_numbers, run_plain, summarise_run

    if out is not None:
        check_target(out, RUN_KINDS)
    loaded = o.load_model(model, settings)
    run = infodemic.simulate(
        loaded,
        until=until,
        step=step,
        times=o.number_list("--times", times),
        method=method,
        population=population,
        joint=joint,
        runs=runs,
        rng=seed,
        workers=workers,
        max_events=max_events,
        leap=leap,
        network=n.networks(network, directed, unweighted),
        start=n.first_nodes(start),
        by=by,
        discrete=discrete,
        correlated=correlated,
        rtol=rtol,
        atol=atol,
        executor=cluster,
    )
    deliver(
        as_json=as_json,
        out=out,
        summary=summarise_run(loaded, run),
        plain=lambda: run_plain(loaded, run),
        numbers=lambda: run_numbers(run, flat=out is not None and out.suffix.lower() not in (".nc", ".zarr")),
        figure=lambda: view("run_figures").time_course(loaded, run),
    )


def _axis(name: str, text: str) -> Any:
    import numpy as np

    place = f"--vary {name}"
    if ":" not in text:
        return o.number_list(place, text)
    parts = [o.number(place, part) for part in text.split(":")]
    if len(parts) != 3 or not parts[2].is_integer() or not 1 <= parts[2] <= _MOST_VALUES:
        raise InputError(f"{place}={text}: write NAME=LOW:HIGH:COUNT, with a whole COUNT from 1 to {_MOST_VALUES:,}.")
    return np.linspace(parts[0], parts[1], int(parts[2]))


def _thinned(grid: Any) -> Any:
    """A sweep that is on disk may not fit in memory, and is then summarised from an even part of its grid."""
    while grid.chunks and grid.nbytes / grid.sizes.get("time", 1) > _MOST_SUMMARY_BYTES:
        longest = max((dim for dim in grid.dims if dim not in ("time", "stratum")), key=grid.sizes.get)
        grid = grid.thin({longest: 2})
    return grid


def _thinning_note(grid: Any) -> str:
    count = math.prod(size for dim, size in grid.sizes.items() if dim not in ("time", "stratum"))
    return f"\n\nnote: This summary is of an even part of the {count:,} runs. The file has them all."


def sweep(
    model: o.ModelName,
    vary: Annotated[list[str], Option(metavar="NAME=LOW:HIGH:COUNT", help="An axis of the grid; or NAME=A,B,C.")],
    until: o.Until = None,
    step: o.Step = None,
    times: o.Times = None,
    settings: o.Settings = None,
    population: o.Population = None,
    joint: o.Joint = False,
    rtol: o.Rtol = None,
    atol: o.Atol = None,
    workers: o.Workers = None,
    network: n.Networks = None,
    directed: n.Directed = False,
    unweighted: n.Unweighted = False,
    correlated: n.Correlated = False,
    cluster: Cluster = None,
    as_json: o.Json = False,
    out: Out = None,
) -> None:
    """Run a model at every point of a grid of values."""
    from infodemic._views.run_text import summarise_sweep

    if out is not None:
        check_target(out, RUN_KINDS)
        tell_of_resuming(out)
    table = out if out is not None and out.suffix.lower() not in FIGURES else None
    loaded = o.load_model(model, settings)
    grid = infodemic.sweep(
        loaded,
        vary={name: _axis(name, text) for name, text in o.pairs("--vary", vary, "NAME=LOW:HIGH:COUNT").items()},
        until=until,
        step=step,
        times=o.number_list("--times", times),
        population=population,
        joint=joint,
        workers=workers,
        network=n.networks(network, directed, unweighted),
        correlated=correlated,
        executor=cluster,
        out=table,
        **o.given(rtol=rtol, atol=atol),
    )
    if table:
        progress(f"wrote {table}")
    if as_json and grid.chunks and grid.nbytes > _MOST_JSON_BYTES:
        raise InputError(f"{table} is written, but is too large to print as JSON. Open it with infodemic.load_result.")
    thinned = _thinned(grid)
    deliver(
        as_json=as_json,
        out=None if table else out,
        summary=summarise_sweep(loaded, thinned) + ("" if thinned is grid else _thinning_note(grid)),
        plain=lambda: {
            "dims": grid[loaded.states[0]].dims,
            "coords": {name: axis.values for name, axis in grid.coords.items()},
            "values": {name: values.values for name, values in grid.data_vars.items()},
        },
        numbers=lambda: grid,
        figure=lambda: view("run_figures").sweep_figure(loaded, grid),
    )


def register(app: Typer) -> None:
    for command in simulate, sweep, news:
        app.command()(command)
