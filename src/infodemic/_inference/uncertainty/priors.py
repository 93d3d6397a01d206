"""What is believed of the unknowns before the data."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from infodemic._errors import InputError, suggestion
from infodemic._inference.noise import Array
from infodemic._inference.unknowns import Unknowns

# In the logarithm: 95% lies within a factor of 100 of a parameter's stated value, and of 10,000 for the rest.
_PARAMETER_SD, _OTHER_SD = 2.35, 4.7
_FORMS = "normal(MEAN, SD), lognormal(MEDIAN, SD_OF_LOG) or uniform(LOW, HIGH)"


@dataclass(frozen=True)
class Prior:
    kind: str
    first: float
    second: float

    @staticmethod
    def read(name: str, text: str) -> "Prior":
        match = re.fullmatch(
            r"(normal|lognormal|uniform)\(([^,]+),([^,]+)\)", re.sub(r"\s|(?<=log)-", "", text.lower())
        )
        try:
            kind, first, second = (match[1], float(match[2]), float(match[3])) if match else ("", np.nan, np.nan)
        except ValueError:
            kind, first, second = "", np.nan, np.nan
        if not np.isfinite([first, second]).all():
            raise InputError(f"--prior {name}={text}: write {_FORMS}.")
        if second <= (first if kind == "uniform" else 0) or (kind == "lognormal" and first <= 0):
            raise InputError(f"--prior {name}={text}: a median and an SD must be above 0, and LOW below HIGH.")
        return Prior(kind, first, second)

    @np.errstate(all="ignore")
    def log_density(self, value: Array) -> Array:
        """But for a constant."""
        if self.kind == "uniform":
            return np.where((self.first <= value) & (value <= self.second), 0.0, -np.inf)
        if self.kind == "normal":
            return -0.5 * ((value - self.first) / self.second) ** 2
        return np.where(value > 0, -0.5 * (np.log(value / self.first) / self.second) ** 2 - np.log(value), -np.inf)

    @property
    def middle(self) -> tuple[float, float]:
        """A typical value, and the spread about it."""
        if self.kind == "uniform":
            return (self.first + self.second) / 2, (self.second - self.first) / np.sqrt(12)
        return self.first, self.second * (self.first if self.kind == "lognormal" else 1)


class Priors:
    """On the search scale, for each constant and the first level of each step function, within the bounds."""

    def __init__(self, unknowns: Unknowns, given: Mapping[str, str]) -> None:
        self.unknowns = unknowns
        firsts = {item.name: i for i, item in enumerate(unknowns.items) if not item.time}
        for name in given.keys() - firsts.keys():
            raise InputError(f"--prior {name}: this is not being estimated. {suggestion(name, firsts)}")
        self.given = {firsts[name]: Prior.read(name, text) for name, text in given.items()}
        self.default = [i for i in firsts.values() if i not in self.given]
        self.low, self.high = unknowns.low.copy(), unknowns.high.copy()
        # A normal approximation, which is exact for the default priors.
        self.centre, self.precision = unknowns.start.copy(), np.zeros(len(unknowns.items))
        for name, i in firsts.items():
            self.precision[i] = (_PARAMETER_SD if name in unknowns.model.parameters else _OTHER_SD) ** -2
        for i, prior in self.given.items():
            (typical, spread), item = prior.middle, unknowns.items[i]
            self.centre[i] = np.arcsinh(typical / item.unit)
            self.precision[i] = max((np.hypot(typical, item.unit) / spread) ** 2, self.precision[i])
            support = {"uniform": (prior.first, prior.second), "lognormal": (0, np.inf)}.get(prior.kind)
            low, high = np.arcsinh(np.array(support or (-np.inf, np.inf)) / item.unit)
            self.low[i], self.high[i] = max(self.low[i], low), min(self.high[i], high)
            if self.low[i] >= self.high[i]:
                raise InputError(
                    f"--prior {item.name}={given[item.name]}: {item.name} is bounded by {item.low:g} and "
                    f"{item.high:g}. Give a prior that reaches between them."
                )

    def log_density(self, points: Array) -> Array:
        total = -0.5 * ((points - self.centre) ** 2 * self.precision)[:, self.default].sum(axis=1)
        values = self.unknowns.natural(points)
        for i, prior in self.given.items():
            total += prior.log_density(values[:, i]) + np.log(np.hypot(values[:, i], self.unknowns.unit[i]))
        return np.where(((self.low <= points) & (points <= self.high)).all(axis=1), total, -np.inf)
