"""What a command prints and writes."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from infodemic._views.export import check_target, export

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: Any) -> None:
    print(json.dumps(_plain(value), allow_nan=False))


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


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
