"""Text and tables of compared scenarios."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from infodemic._control.scenarios.result import Comparison
from infodemic._views.text import amount, cell, table

_INTERVALS = {
    "likelihood": "In brackets: 95% intervals from {draws} paired draws of the fit's likelihood.",
    "posterior": "Medians and, in brackets, 95% intervals from {draws} paired draws of the fit's posterior.",
    "runs": "Means of {runs} paired random runs. In brackets: where 95% of the runs fell.",
    "": "There are no intervals: the model's values are taken as exact.",
}


def rounded(value: float, digits: int = 3) -> str:
    """A few digits, with no exponent for anything that people count."""
    if not math.isfinite(value):
        return "undefined"
    value = float(f"{value:.{digits}g}") + 0.0
    return amount(value) if abs(value) >= 1000 else cell(value)


def ranged(row: Mapping[str, float], stem: str = "", percent: bool = False) -> str:
    keys = (stem, f"{stem}_low", f"{stem}_high") if stem else ("value", "low", "high")
    value, low, high = (rounded(round(100 * row[key], 6) if percent else row[key]) for key in keys)
    value += "%" * (percent and value != "undefined")
    return value if math.isnan(row[keys[1]]) else f"{value} ({low} to {high})"


def outcome_title(outcome: str, about: Mapping[str, Any]) -> str:
    unit = about.get("unit") or "the model's units"
    if outcome == "time_above":
        per = about["time_unit"].removesuffix("s")
        return f"time above {rounded(about['capacity'], 6)}" + (f" ({per}s)" if len(per) > 2 else "")
    if outcome == "peak":
        return f"peak of {about['load']}" if about.get("load") else f"peak of the infected ({unit})"
    return f"infections ({unit})"


def outcome_blocks(outcomes: pd.DataFrame, about: Mapping[str, Any]) -> list[str]:
    """A table for each outcome. The first case is the one that the others are held against."""
    blocks = []
    for outcome, part in outcomes.groupby(level="outcome", sort=False):
        rows = []
        for i, ((name, _), row) in enumerate(part.to_dict("index").items()):
            if abs(row["averted_share"]) < 1e-9:
                row["averted"] = 0.0  # the rest is rounding
            averted = [ranged(row, "averted"), ranged(row, "averted_share", percent=True)]
            averted += [rounded(row["averted_error"], 2)] if "averted_error" in row else []
            rows.append([name, ranged(row), *(text if i else "" for text in averted)])
        header = [outcomes.index.names[0], outcome_title(outcome, about), "averted", "share averted"]
        blocks.append(table(rows, [*header, "error of the mean"][: len(rows[0])]))
    return blocks


def summarise_comparison(result: Comparison) -> str:
    about = result.curves.attrs
    intervals = _INTERVALS[about["intervals"]].format_map(about)
    if about["intervals"] == "runs" and about["draws"]:
        intervals += f" They are shared among {about['draws']} draws from the fit."
    blocks = [
        f"{result.model}: scenarios from {result._span}, by the method {about['method']}",
        table(list(result.scenarios.items())[1:]),
        *outcome_blocks(result.outcomes, about),
        "\n".join([intervals, *result.notes]),
    ]
    return "\n\n".join(blocks)


def labelled(frame: pd.DataFrame, plain: Mapping[str, Any]) -> xr.Dataset:
    """A table as arrays in its own order, with a result's settings, notes and warnings."""
    numbers: xr.Dataset = frame.to_xarray().sel({k: frame.index.unique(k).to_numpy(str) for k in frame.index.names})
    about = {key: value for key, value in plain.items() if isinstance(value, str | int | float)}
    return numbers.assign_attrs(about, notes="\n".join([*plain["notes"], *plain["warnings"]]))


def comparison_numbers(result: Comparison, *, flat: bool) -> xr.Dataset:
    """A flat file holds the outcomes. One with dimensions holds the curves too."""
    numbers = labelled(result.outcomes, result.to_dict())
    numbers["description"] = ("scenario", list(result.scenarios.values()))
    return numbers if flat else numbers.merge(result.curves, join="exact", compat="equals")
