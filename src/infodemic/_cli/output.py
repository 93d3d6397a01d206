"""What a command prints and writes."""

from __future__ import annotations

import sys
from collections.abc import Callable
from importlib import import_module
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from infodemic._views.export import check_target, export, json_text

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


def view(module: str) -> Any:
    """A module of `_views`, imported only when its table or figure is wanted."""
    return import_module(f"infodemic._views.{module}")


def print_json(value: Any) -> None:
    print(json_text(value))


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def new_folder(stem: str) -> Path:
    return next(path for n in count(1) if not (path := Path(stem if n == 1 else f"{stem}-{n}")).exists())


def check_out(out: Path | None) -> None:
    if out is not None:
        check_target(out)


def deliver(
    *,
    as_json: bool,
    out: Path | None,
    summary: str,
    plain: Callable[[], Any],
    numbers: Callable[[], xr.Dataset],
    figure: Callable[[], Figure],
) -> None:
    """Write the file, if one is wanted, and print the summary or the JSON."""
    if out is not None:
        export(out, numbers, figure, summary)
        progress(f"wrote {out}")
    if as_json:
        print_json(plain())
    else:
        print(summary)
