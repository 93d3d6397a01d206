"""What each week's reports say about the model, judged on its last day and never revised."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from infodemic._inference.forecasting.reports import WEEK, Days, Reports
from infodemic._inference.noise import Array

EARLY_DAYS = 3  # the rest of the week is compared with these, to see how the week is ending
_DUMP = 2.5  # times the largest other day of three weeks
_MANY = 30  # so many cases are not missed by chance
_PATTERN_WEEKS = 4
_LONGEST_SILENCE = 2
_HALF_LIFE = 26  # weeks


@dataclass(frozen=True)
class Week:
    """On the scale of the series' link; NaN is unknown. The variances are those that counting alone gives."""

    value: float = np.nan
    variance: float = 0.0
    days: Array = field(default_factory=lambda: np.ones(WEEK))  # each day's weight in the model's matching value
    tilt: float = np.nan  # the logarithm of the late days' count over the early days'
    tilt_variance: float = 0.0
    scatter: float = 0.0  # the variance that one day's level has beyond the week's mean
    pattern: Array = field(default_factory=lambda: np.full(WEEK, 1 / WEEK))  # each day's usual share of the count
    oddity: str = ""
    usual: float = np.nan  # a day's value, averaged over the past months


def weeks_of(reports: Reports, ends: Days) -> list[Week]:
    """`ends` are the last days of consecutive weeks."""
    first = int(ends[0]) - WEEK
    value, lengths = np.full(len(ends) * WEEK, np.nan), np.ones(len(ends) * WEEK)
    for since, day, amount in zip(reports.since.tolist(), reports.day.tolist(), reports.value.tolist(), strict=True):
        if first < day <= ends[-1]:
            # Days of an earlier week were judged without this report, and stay so.
            span = slice(max(since - first, (day - first - 1) // WEEK * WEEK), day - first)
            value[span], lengths[span] = amount / (day - since), day - since
    rows = value.reshape(-1, WEEK)
    weeks = list(_counts(rows, lengths.reshape(-1, WEEK)) if reports.counted else _levels(reports, rows))
    amounts = pd.Series([reports.unlink(np.array(week.value)) / week.days.sum() for week in weeks], dtype=float)
    usual = reports.link(amounts.ewm(halflife=_HALF_LIFE).mean().to_numpy())
    return [replace(week, usual=level) for week, level in zip(weeks, usual, strict=True)]


def _levels(reports: Reports, rows: Array) -> Iterator[Week]:
    bends = np.diff(reports.link(rows), 2) ** 2 / 6
    for i, row in enumerate(rows):
        known = ~np.isnan(row)
        if not known.any():
            yield Week(days=np.full(WEEK, 1 / WEEK))
            continue
        recent = bends[max(0, i + 1 - _PATTERN_WEEKS) : i + 1]
        daily = float(np.nanmean(recent)) if np.isfinite(recent).any() else 0.0
        mean, count = float(reports.link(row[known].mean())), int(known.sum())
        yield Week(mean, daily / count, known / count, scatter=daily)


def _counts(rows: Array, lengths: Array) -> Iterator[Week]:
    past: list[Array] = []  # earlier weeks, with their gaps filled
    owed, silent = 0.0, 0
    for row, length in zip(rows, lengths, strict=True):
        shares = [(days + 0.5) / (days + 0.5).sum() for days in past[-_PATTERN_WEEKS:]]
        pattern = np.mean(shares, axis=0) if shares else np.full(WEEK, 1 / WEEK)
        before = float(past[-1].sum()) if past else 0.0
        if (row == 0).all() and before > _MANY and silent < _LONGEST_SILENCE:
            silent += 1
            yield Week(pattern=pattern, oddity="no report")
            continue
        known, late, oddity = _trusted(row, past, pattern * before)
        weights = np.where(length > 1, 1 / WEEK, pattern)
        seen = 1.0 if known.all() else min(float(weights[known].sum()), 1.0)
        if seen < (0.3 if oddity or length.max() <= WEEK else 0.1):
            yield Week(pattern=pattern, oddity=oddity)
            continue
        count = float(row[known].sum())
        total = count / seen
        # What was reported late belongs to the days that went without, if this week is indeed swollen.
        total -= np.clip(total - before, 0, owed + total * silent / (silent + 1))
        owed = total * float(pattern[late].sum())
        if count:
            silent = 0
        past.append(np.where(known, row, total * weights))
        early, rest = row[:EARLY_DAYS].sum(), row[EARLY_DAYS:].sum()
        tilt = (np.nan, 0.0)
        if known.all() and (length == 1).all() and min(early, rest) > 0:
            tilt = (np.log(rest / early), 1 / early + 1 / rest)
        variance = 1 / (count + 0.5) + 0.02 * (1 / seen - 1)
        yield Week(np.log(total + 0.5), variance, np.ones(WEEK), *tilt, pattern=pattern, oddity=oddity)


def _trusted(row: Array, past: list[Array], expected: Array) -> tuple[np.ndarray, np.ndarray, str]:
    """The days that tell of this week's cases, those whose report is still to come, and what was odd."""
    known, late = row >= 0, np.zeros(WEEK, bool)
    oddity = "a negative correction" if (row < 0).any() else ""
    if past and min(np.sum(past[-1] > 0), np.sum(row > 0)) >= 4:
        second, largest = np.sort(row[known])[-2:]
        if largest > _DUMP * max(second, np.max(past[-2:])) + _MANY:
            known, oddity = known & (row < largest), "a dump of backlog"
        trailing = np.cumsum(np.nan_to_num(np.abs(row))[::-1])[::-1] == 0
        late = trailing & (row == 0) & (past[-1] > 0) & (expected > _MANY)
    if late.any() and not oddity:
        oddity = "late reports"
    return known & ~late, late, oddity
