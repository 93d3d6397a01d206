"""What a comparison of scenarios found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from infodemic._control.intervals import ENDS, standard_error, summarised
from infodemic._data.series import plain_times
from infodemic._engine.integrator import Array
from infodemic._version import __version__

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `compare`.

    `outcomes` has a row for each scenario and outcome ("infections", "peak", "time_above"). Its columns are value,
    low and high; averted, which is the baseline less the scenario, with averted_low and averted_high; and
    averted_share with its own two. Random runs add averted_error, the standard error of that mean.

    `curves` has "infections" so far and the "load" whose peak is taken, by scenario, end (value, low, high) and time.
    `intervals` says what the 95% intervals span: "likelihood", "posterior", "runs", or "" if there are none.
    """

    model: str
    scenarios: Mapping[str, str]  # what each one changes
    outcomes: pd.DataFrame
    curves: xr.Dataset = field(repr=False)
    intervals: str
    notes: tuple[str, ...] = field(repr=False)
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        curves = self.curves
        scenarios = {
            name: {
                "description": text,
                **self.outcomes.loc[name].to_dict("index"),
                "curves": {
                    str(key): dict(zip(ENDS, curve.sel(scenario=name).values.tolist(), strict=True))
                    for key, curve in curves.items()
                },
            }
            for name, text in self.scenarios.items()
        }
        return {
            "format": FORMAT,
            "infodemic_version": __version__,
            "model": self.model,
            **curves.attrs,
            "intervals": self.intervals,
            **{axis: plain_times(curves[axis].values) for axis in ("time", "date") if axis in curves.coords},
            "scenarios": scenarios,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


def outcome_table(found: Mapping[str, Mapping[str, Array]], source: str, label: str) -> pd.DataFrame:
    """From each case's outcomes by run. The first case is the one that the others are held against."""
    rows, first = {}, next(iter(found.values()))
    for name, outcomes in found.items():
        for outcome, values in outcomes.items():
            base = first[outcome]
            with np.errstate(all="ignore"):
                shares = np.where(base == values, 0.0, np.where(base == 0, np.nan, (base - values) / base))
                value, averted, share = (summarised(each, source) for each in (values, base - values, shares))
                if source == "runs":  # a mean of shares would be ruled by the runs that died out early
                    share[0] = averted[0] / base.mean() if base.any() else 0.0 if not values.any() else np.nan
            row = dict(zip(ENDS, value, strict=True))
            for stem, ends in ("averted", averted), ("averted_share", share):
                row |= dict(zip((stem, f"{stem}_low", f"{stem}_high"), ends, strict=True))
            rows[name, outcome] = row | ({"averted_error": standard_error(base - values)} if source == "runs" else {})
    return pd.DataFrame.from_dict(rows, orient="index", dtype=float).rename_axis([label, "outcome"])
