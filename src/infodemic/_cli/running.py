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
from infodemic._cli.output import check_out, deliver, is_flat, progress, view
from infodemic._errors import InputError
from infodemic._views.export import FIGURES, RUN_KINDS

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
    method: o.Method = "ode",
    population: o.Population = None,
    joint: o.Joint = False,
    runs: o.Runs = None,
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

    check_out(out, RUN_KINDS)
    if by and out is not None and out.suffix.lower() in FIGURES:
        progress(f"note: the figure shows totals. For the results by {by}, give --json, or a table as --out.")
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
        run,
        summarise_run(loaded, run),
        as_json,
        out,
        numbers=lambda: run_numbers(run, flat=is_flat(out)),
        plain=lambda: run_plain(loaded, run),
        figure=lambda: view("run_figures").time_course(loaded, run),
    )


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

    check_out(out, RUN_KINDS)
    if out is not None:
        tell_of_resuming(out)
    table = out if out is not None and out.suffix.lower() not in FIGURES else None
    loaded = o.load_model(model, settings)
    axes = o.pairs("--vary", vary, "NAME=LOW:HIGH:COUNT")
    grid = infodemic.sweep(
        loaded,
        vary={name: o.spaced(f"--vary {name}", text, _MOST_VALUES) for name, text in axes.items()},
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
        grid,
        summarise_sweep(loaded, thinned) + ("" if thinned is grid else _thinning_note(grid)),
        as_json,
        None if table else out,
        plain=lambda: {
            "dims": grid[loaded.states[0]].dims,
            "coords": {name: axis.values for name, axis in grid.coords.items()},
            "values": {name: values.values for name, values in grid.data_vars.items()},
        },
        figure=lambda: view("run_figures").sweep_figure(loaded, grid),
    )


def register(app: Typer) -> None:
    for command in simulate, sweep, news:
        app.command()(command)
