"""Between the times in data and the model's own."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from infodemic._errors import InputError, listing

DAY = 86_400
_SECONDS = {
    "second": 1,
    "minute": 60,
    "hour": 3_600,
    "day": DAY,
    "week": 7 * DAY,
    "month": 30.4375 * DAY,
    "year": 365.25 * DAY,
}
_ABBREVIATIONS = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour", "d": "day", "w": "week"}


def unit_named(word: str) -> str | None:
    """The unit of time that a word such as "Days", "hrs" or "s" stands for."""
    word = word.strip().casefold()
    names = (_ABBREVIATIONS.get(own, own) for own in (word, word.removesuffix("s")))
    return next((name for name in names if name in _SECONDS), None)


def seconds_in(unit: str) -> float:
    """A model that names no unit of time counts in days."""
    name = unit_named(unit.strip() or "day")
    if name is None:
        raise InputError(
            f"dates cannot be turned into the model's time_unit, '{unit}'. Make it one of: {listing(_SECONDS)}."
        )
    return _SECONDS[name]


@dataclass(frozen=True)
class Clock:
    """`origin` is the date at time 0, or None if the data give numbers."""

    origin: np.datetime64 | None = None
    unit: float = DAY  # in seconds

    def time(self, moments: NDArray[Any]) -> NDArray[np.float64]:
        if self.origin is None:
            return moments.astype(float)
        return (moments - self.origin) / np.timedelta64(1, "s") / self.unit

    def date(self, times: NDArray[np.float64]) -> NDArray[np.datetime64]:
        assert self.origin is not None
        return self.origin + np.rint(times * self.unit).astype("timedelta64[s]")


def read_limit(flag: str, value: Any, dated: bool) -> Any:
    """One end of the window of data. A date with no clock time includes the whole of its day."""
    if value is None:
        return None
    try:
        if not dated:
            return float(value)
        text = value.isoformat() if isinstance(value, datetime.date) else str(value).strip()
        moment = datetime.datetime.fromisoformat(text)
    except (TypeError, ValueError):
        wanted = "dates: write it as YYYY-MM-DD" if dated else "numbers: give a number"
        raise InputError(f"{flag} {value}: the times in the data are {wanted}.") from None
    if moment.tzinfo:
        moment = moment.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(moment, "s") + np.timedelta64(DAY - 1 if flag == "--to" and len(text) <= 10 else 0, "s")
