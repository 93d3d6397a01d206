"""Past forecasts beside what happened."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from infodemic._inference.forecasting.forecaster import Forecaster, Outlook
from infodemic._inference.forecasting.reports import WEEK
from infodemic._inference.forecasting.results import Signal
from infodemic._inference.forecasting.scores import flat_baseline, score_ratio, wis


def score_table(source: Forecaster, place: str, outlooks: Sequence[Outlook], levels: Sequence[float]) -> pd.DataFrame:
    """A row for each origin and horizon whose week has been reported."""
    target, tables = source.target, []
    for outlook in outlooks:
        truth, horizons = target.totals(outlook.ends), 1 + np.arange(len(outlook.ends))
        history = target.until(outlook.origin).totals(np.arange(outlook.origin, source.zero, -WEEK)[::-1])
        baseline = flat_baseline(history, horizons, levels, -np.inf if target.signed else 0.0)
        lowest, low, high, highest = outlook.quantiles([0.025, 0.25, 0.75, 0.975]).T
        lately = [((outlook.origin - WEEK < one.day) & (one.day <= outlook.origin)).any() for one in source.series[1:]]
        columns = {
            "location": place,
            "reference_date": source.calendar.moments([outlook.origin])[0],
            "horizon": horizons,
            "observed": truth,
            "wis": wis(levels, outlook.quantiles(levels), truth),
            "baseline_wis": wis(levels, baseline, truth),
            "covered_50": (low <= truth) & (truth <= high),
            "covered_95": (lowest <= truth) & (truth <= highest),
            "signal_reported": any(lately),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True).dropna(subset="observed")


def by_region(scores: pd.DataFrame) -> pd.DataFrame:
    groups = scores.groupby("location", sort=False)
    means = groups[["wis", "baseline_wis", "covered_50", "covered_95"]].mean()
    columns = {
        "relative_wis": means["wis"] / means["baseline_wis"],
        "wis": means["wis"],
        "baseline_wis": means["baseline_wis"],
        "coverage_50": means["covered_50"],
        "coverage_95": means["covered_95"],
        "scored": groups.size(),
    }
    return pd.DataFrame(columns)


def ratio(scores: pd.DataFrame, top: str, bottom: str) -> tuple[float, float, float]:
    sums = scores.groupby(["location", "reference_date"])[[top, bottom]].sum()
    return score_ratio(sums[top].unstack().to_numpy(), sums[bottom].unstack().to_numpy())


def signal_worth(scores: pd.DataFrame, series: Sequence[str]) -> Signal | None:
    """Origins at which the signal had ended would only dilute the difference."""
    scores = scores[scores["signal_reported"]]
    if scores.empty:
        return None
    without = ratio(scores, "wis_without_signal", "baseline_wis")[0]
    difference, low, high = (without * (factor - 1) for factor in ratio(scores, "wis", "wis_without_signal"))
    origins = int(scores["reference_date"].nunique())
    return Signal(tuple(series), origins, without + difference, without, difference, low, high)
