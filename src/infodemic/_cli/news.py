"""news."""

from typing import Annotated

from typer import Option

from infodemic._cli import options as o
from infodemic._cli.output import check_out, deliver, progress
from infodemic._errors import InputError, suggestion
from infodemic._files import write_text

_SHARED = ("a", "C", "delta_psi", "delta_theta", "psi", "theta", "infected", "epsilon", "readers", "n_max")


def _items(texts: list[str] | None) -> dict[str, dict[str, float]] | None:
    items: dict[str, dict[str, float]] = {}
    for name, _, rest in (text.partition(":") for text in texts or ()):
        if name in items:
            raise InputError(f"--item gives '{name}' twice. Give each item a name of its own.")
        settings = o.pairs("--item", filter(None, rest.split(",")), "NAME:eta=10,w=0.2")
        items[name] = {key: o.number(f"--item {name}:{key}", value) for key, value in settings.items()}
    return items or None


def news(
    item: Annotated[
        list[str] | None, Option("--item", "--items", metavar="NAME:eta=10,w=0.2", help="An item: eta, p, q, w, u.")
    ] = None,
    method: Annotated[str | None, Option(metavar="NAME", help="filippov, latched, tracking or branching.")] = None,
    until: o.Until = None,
    step: o.Step = None,
    times: o.Times = None,
    settings: Annotated[list[str] | None, Option("--set", metavar="NAME=VALUE", help=f"{', '.join(_SHARED)}.")] = None,
    runs: o.Runs = None,
    seed: o.Seed = None,
    epidemic: Annotated[str | None, Option(metavar="MODEL", help="Give this model with the items in it.")] = None,
    as_json: o.Json = False,
    out: o.Out = None,
) -> None:
    """Follow trending news items, or couple them to an epidemic."""
    from infodemic._simulation import news as process
    from infodemic._views.news_text import summarise_news

    given = o.pairs("--set", settings)
    known = _SHARED if epidemic is None else ("a", "rate", "compartment")
    for name in given.keys() - known:
        raise InputError(f"--set: there is no setting '{name}' here. {suggestion(name, known)}")
    values = {k: v if k in ("rate", "compartment") else o.number(f"--set {k}", v) for k, v in given.items()}
    running = o.given(method=method, until=until, step=step, times=o.number_list("--times", times), runs=runs, rng=seed)
    if epidemic is not None:
        if running or as_json or (out is not None and out.suffix != ".toml"):
            raise InputError("--epidemic gives a model file and runs nothing. Keep --item, --set and --out FILE.toml.")
        text = process.with_news(epidemic, _items(item) or {}, **o.given(**values)).to_toml()
        if out is None:
            print(text, end="")
        else:
            write_text(out, text)
            progress(f"wrote {out}")
        return
    check_out(out)
    result = process.news(_items(item), **running, **o.given(**values))
    deliver(
        result,
        summarise_news(result),
        as_json,
        out,
        plain=lambda: {
            **{name: axis.values for name, axis in result.coords.items()},
            "values": {name: array.values for name, array in result.data_vars.items()},
            **result.attrs,
        },
    )
