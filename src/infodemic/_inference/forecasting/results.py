"""What `forecast` and `backtest` give."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from infodemic._inference.forecasting.forecaster import Forecaster, Outlook
from infodemic._inference.forecasting.reports import WEEK
from infodemic._inference.result import columns_of
from infodemic._summary import Summarised
from infodemic._version import __version__

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Forecast(Summarised):
    """`quantiles` has the hubverse's columns. `observed` has the weeks seen: location, target_end_date, value."""

    model: str
    quantiles: pd.DataFrame = field(repr=False)
    observed: pd.DataFrame = field(repr=False)
    seed: int
    notes: tuple[str, ...] = field(repr=False)
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return _about(self) | columns_of(self.quantiles)


@dataclass(frozen=True)
class Signal:
    """Relative WIS with and without the other series, at the origins at which they were being reported.

    `difference` is with less without, so a gain is negative; `low` and `high` are its 95% interval.
    """

    series: tuple[str, ...]
    origins: int
    with_signal: float
    without_signal: float
    difference: float
    low: float
    high: float

    @property
    def verdict(self) -> str:
        return "a gain" if self.high < 0 else "a loss" if self.low > 0 else "no measurable gain"


@dataclass(frozen=True, eq=False)
class Backtest(Forecast):
    """`scores` has a row for each forecast that could be scored, and `regions` one for each region.

    `relative_wis` is the geometric mean over regions of the mean WIS over the baseline's.
    """

    relative_wis: float
    coverage_50: float
    coverage_95: float
    signal: Signal | None
    regions: pd.DataFrame = field(repr=False)
    scores: pd.DataFrame = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        return _about(self) | {
            "relative_wis": self.relative_wis,
            "coverage_50": self.coverage_50,
            "coverage_95": self.coverage_95,
            "scored": len(self.scores),
            "levels": self.quantiles["output_type_id"].unique().tolist(),
            "regions": self.regions.to_dict("index"),
            "signal": self.signal and asdict(self.signal) | {"verdict": self.signal.verdict},
        }


def _about(result: Forecast) -> dict[str, Any]:
    told: Mapping[str, Any] = {name: getattr(result, name) for name in ("model", "seed", "notes", "warnings")}
    return {"format": FORMAT, "infodemic_version": __version__, **told}


def hub_table(source: Forecaster, place: str, outlooks: Sequence[Outlook], levels: Sequence[float]) -> pd.DataFrame:
    values = np.array([outlook.quantiles(levels) for outlook in outlooks])
    origin, week, level = np.indices(values.shape).reshape(3, -1)
    return pd.DataFrame(
        {
            "reference_date": source.calendar.moments([outlook.origin for outlook in outlooks])[origin],
            "target": source.target.name,
            "horizon": week + 1,
            "location": place,
            "target_end_date": source.calendar.moments([outlook.ends for outlook in outlooks])[origin, week],
            "output_type": "quantile",
            "output_type_id": np.array(levels)[level],
            "value": values.ravel(),
        }
    )


def weeks_seen(source: Forecaster, place: str, last: int) -> pd.DataFrame:
    """The target in each week up to the one that ends on the day `last`."""
    ends = np.arange(last, source.zero, -WEEK)[::-1]
    table = {"location": place, "target_end_date": source.calendar.moments(ends), "value": source.target.totals(ends)}
    return pd.DataFrame(table).dropna()
