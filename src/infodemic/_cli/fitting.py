"""fit and demo."""

from itertools import count
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

import infodemic
from infodemic._cli import options as o
from infodemic._cli.output import print_json, progress
from infodemic._errors import InputError

Data = Annotated[
    list[str] | None,
    Option(metavar="OBSERVABLE=FILE[#COLUMN]", help="A series to fit; FILE may be jhu, owid or who."),
]
Read = Annotated[
    list[str] | None,
    Option(metavar="OBSERVABLE:OPTION=VALUE", help="A reader's option, or scale, for one series alone."),
]
Estimate = Annotated[list[str] | None, Option(metavar="A,B", help="Parameters, initial values or population.")]
Varying = Annotated[list[str] | None, Option(metavar="NAME", help="Fit this as a smoothed step function of time.")]
From = Annotated[str | None, Option("--from", metavar="D", help="The first date or time to use.")]
To = Annotated[str | None, Option(metavar="D", help="The last date or time to use.")]
Noise = Annotated[
    list[str] | None,
    Option(metavar="OBSERVABLE=KIND", help="negative-binomial, logit-normal, normal or log-normal."),
]
Folder = Annotated[Path | None, Option(metavar="DIR", help="Where to write.  [default: a new folder here]")]


def series_tables(data: list[str] | None, read: list[str] | None, **for_all: Any) -> dict[str, Any] | None:
    """What --data, --read and the reader's own flags say of each series."""
    shared = {key: value for key, value in for_all.items() if value is not None and value != {}}
    tables = {k: {"source": v, **shared} for k, v in o.pairs("--data", data, "OBSERVABLE=FILE").items()}
    if shared and not tables:
        raise InputError(f"--{next(iter(shared)).replace('_', '-')} says how to read --data, and there is none.")
    for key, text in o.pairs("--read", read, "OBSERVABLE:OPTION=VALUE").items():
        name, _, option = key.partition(":")
        if name not in tables:
            raise InputError(f"--read {key}: start it with a name given in --data, as in cases:cumulative=true.")
        option, value = option.replace("-", "_"), {"true": True, "false": False}.get(text.lower(), text)
        if option == "where":
            tables[name]["where"] = tables[name].get("where", {}) | o.pairs(f"--read {key}", [text], "COLUMN=VALUE")
        else:
            tables[name][option] = o.number(f"--read {key}", text) if option == "scale" else value
    return tables or None


def _new_folder(stem: str) -> Path:
    return next(path for n in count(1) if not (path := Path(stem if n == 1 else f"{stem}-{n}")).exists())


def fit(
    model: Annotated[str, Argument(metavar="MODEL", help="A built-in name, a model file or a study file.")],
    data: Data = None,
    estimate: Estimate = None,
    varying: Varying = None,
    settings: o.Settings = None,
    region: o.Region = None,
    population: o.Population = None,
    from_: From = None,
    to: To = None,
    noise: Noise = None,
    every: Annotated[float | None, Option(metavar="DT", help="The length of each level of --varying.")] = None,
    drift: Annotated[float | None, Option(metavar="X", help="The typical relative change between levels.")] = None,
    starts: Annotated[int | None, Option(metavar="N", help="Starting points of the search.  [default: 8]")] = None,
    where: o.Where = None,
    time: o.TimeColumn = None,
    cumulative: o.Cumulative = None,
    date_format: o.DateFormat = None,
    decimal: o.Decimal = None,
    separator: o.Separator = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
    refresh: o.Refresh = False,
    read: Read = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    as_json: o.Json = False,
    out: Folder = None,
) -> None:
    """Fit a model to one or more time series."""
    from infodemic._studies.study_file import read_study_file
    from infodemic._views.fit_text import summarise_fit

    is_study = read_study_file(model) is not None
    if is_study and settings:
        raise InputError(f"--set cannot change a study file. Put the values in a [set] table in {model}.")
    out = out or _new_folder(f"{Path(model).stem}-fit")
    result = infodemic.fit(
        model if is_study else o.load_model(model, settings),
        data=series_tables(
            data,
            read,
            where=o.pairs("--where", where, "COLUMN=VALUE"),
            time=time,
            cumulative=cumulative,
            date_format=date_format,
            decimal=decimal,
            separator=separator,
            encoding=encoding,
            sheet=sheet,
            refresh=refresh or None,
        ),
        estimate=o.names(estimate),
        varying=o.names(varying),
        region=region,
        population=population,
        from_=from_,
        to=to,
        noise=o.pairs("--noise", noise, "OBSERVABLE=KIND"),
        every=every,
        drift=drift,
        starts=starts,
        rng=seed,
        workers=workers,
        out=out,
    )
    if as_json:
        print_json(result.to_dict())
    else:
        print(summarise_fit(result))
    progress(f"wrote {out}; the figure is {out / 'fit.png'}")


def demo(seed: o.Seed = 1, as_json: o.Json = False, out: Folder = None) -> None:
    """Fit a model to synthetic data, and compare with the truth."""
    from infodemic._studies.demo import TRUTH
    from infodemic._views.fit_text import summarise_fit

    out = out or _new_folder("infodemic-demo")
    progress("Making synthetic data and fitting it. The first run also compiles the engine, once.")
    result = infodemic.demo(out=out, rng=seed)
    if as_json:
        print_json({"synthetic": True, "truth": TRUTH, **result.to_dict()})
    else:
        print(
            f"The data are synthetic: the model made them from the true values below.\n\n{summarise_fit(result, TRUTH)}"
        )
        print(f"\nThe figure is {out / 'fit.png'}")


def register(app: Typer) -> None:
    for command in fit, demo:
        app.command()(command)
