"""How observations scatter about the model. Each kind learns its own settings from the residuals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats
from scipy.optimize import minimize_scalar

Array = NDArray[np.float64]

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_EXACT = 1e-9  # the relative size of the least noise, so that noise-free data do not divide by 0


@dataclass(frozen=True)
class Normal:
    """Normal errors of one size, on the scale that `link` gives."""

    name: ClassVar[str] = "normal"
    observed: Array
    sd: float = 1.0

    def link(self, value: Array) -> Array:
        return value

    def unlink(self, value: Array) -> Array:
        return value

    def stretch(self, value: Array) -> Array:
        """The derivative of `unlink`, at a value on the data's scale."""
        return np.ones_like(value)

    def residuals(self, mean: Array) -> Array:
        """Their sum of squares is -2 times the log-likelihood, but for a constant."""
        return (self.link(mean) - self.link(self.observed)) / self.sd

    def rough_residuals(self, mean: Array) -> Array:
        """Relative errors, which still show the way when the model is out by orders of magnitude."""
        small = 1e-3 * np.abs(self.observed).max() if self.observed.min() >= 0 else np.abs(self.observed).max()
        return np.arcsinh(mean / (small or 1)) - np.arcsinh(self.observed / (small or 1))

    def learn(self, mean: Array) -> Noise:
        errors = replace(self, sd=1.0).residuals(mean)
        least = _EXACT * (np.abs(self.link(self.observed)).max() or 1)
        return replace(self, sd=max(float(np.sqrt(np.mean(errors**2))), least))

    def log_densities(self, mean: Array) -> Array:
        """Of the observations as they are, so that kinds of noise can be compared."""
        return -0.5 * self.residuals(mean) ** 2 - np.log(np.sqrt(2 * np.pi) * self.sd * self.stretch(self.observed))

    def with_setting(self, sd: Any) -> Noise:
        return replace(self, sd=sd)

    @property
    def setting(self) -> float:
        return self.sd

    def expected(self, mean: Array) -> Array:
        return mean

    def spread(self, mean: Array) -> Array:
        """The standard error with which one observation measures the model's value."""
        return self.sd * self.stretch(mean)

    def quantile(self, mean: Array, level: float) -> Array:
        return self.unlink(self.link(mean) + self.sd * stats.norm.ppf(level))

    @property
    def freedom(self) -> int:
        return 1

    @property
    def settings(self) -> dict[str, Any]:
        return {"sd": self.sd}


@dataclass(frozen=True)
class LogNormal(Normal):
    """An observation on the edge of the range was moved inside. The model's value is held `within` the same limit."""

    name: ClassVar[str] = "log-normal"
    within: tuple[Any, Any] = (-np.inf, np.inf)

    def residuals(self, mean: Array) -> Array:
        return self.rough_residuals(mean) / self.sd

    def link(self, value: Array) -> Array:
        return np.log(self.stretch(value))

    def unlink(self, value: Array) -> Array:
        return np.exp(value)

    def stretch(self, value: Array) -> Array:
        return np.maximum(value, 1e-300)

    def rough_residuals(self, mean: Array) -> Array:
        return self.link(np.clip(mean, *self.within)) - self.link(self.observed)


@dataclass(frozen=True)
class LogitNormal(LogNormal):
    name: ClassVar[str] = "logit-normal"

    def link(self, value: Array) -> Array:
        return special.logit(np.clip(value, 1e-300, 1 - 1e-15))

    def unlink(self, value: Array) -> Array:
        return special.expit(value)

    def stretch(self, value: Array) -> Array:
        return np.maximum(value * (1 - value), 1e-300)


def _excess(u: Array) -> Array:
    """u - log(1 + u), without the loss of digits near 0."""
    return np.where(np.abs(u) < 1e-4, u * u * (1 / 2 - u / 3 + u * u / 4), u - np.log1p(np.maximum(u, -1 + 1e-16)))


@dataclass(frozen=True)
class NegativeBinomial:
    """Counts with the variance m + m^2 / size. `days` holds each count's share of each weekday, if they matter."""

    name: ClassVar[str] = "negative-binomial"
    observed: Array
    days: Array | None = None
    size: float = 10.0
    weekdays: tuple[float, ...] = (1.0,) * 7

    def expected(self, mean: Array) -> Array:
        return np.maximum(mean if self.days is None else mean * (self.days @ self.weekdays), 1e-100)

    def residuals(self, mean: Array) -> Array:
        """Deviance residuals."""
        y, k, m = self.observed, self.size, self.expected(mean)
        with np.errstate(all="ignore"):
            near = y * _excess((m - y) / y) - (y + k) * _excess((m - y) / (y + k))
            far = special.xlogy(y, y / m) + (y + k) * np.log1p((m - y) / (y + k))
        return np.sign(m - y) * np.sqrt(2 * np.maximum(np.where(np.abs(m - y) < y / 2, near, far), 0))

    def rough_residuals(self, mean: Array) -> Array:
        # Where cases were seen, the model's must not vanish into the offset that a zero needs.
        offset = np.where(self.observed > 0, 1e-9, 1.0)
        return np.log(np.maximum(mean, 0) + offset) - np.log(self.observed + offset)

    def learn(self, mean: Array) -> Noise:
        noise = self
        for _ in range(3):
            noise = noise.with_best_weekdays(mean)
            noise = noise.with_best_size(mean)
        return noise

    def with_best_size(self, mean: Array) -> NegativeBinomial:
        def cost(log_size: float) -> float:
            return -float(replace(self, size=np.exp(log_size)).log_densities(mean).sum())

        return replace(self, size=float(np.exp(minimize_scalar(cost, bounds=(-5, 16)).x)))

    def with_best_weekdays(self, mean: Array) -> NegativeBinomial:
        """The effects average 1, so that they move reports within the week and add none."""
        if self.days is None:
            return self
        expected = self.expected(mean)
        weights = self.days.T * (mean / (expected * (1 + expected / self.size)))
        effects = self.weekdays * (weights @ self.observed + 1e-9) / (weights @ expected + 1e-9)
        return replace(self, weekdays=tuple(np.maximum(effects / effects.mean(), 1e-6).tolist()))

    def log_densities(self, mean: Array) -> Array:
        y, k, m = self.observed, self.size, self.expected(mean)
        ways = -special.betaln(y + 1, k) - np.log(y + k)
        return ways - k * np.log1p(m / k) + special.xlogy(y, m / (m + k))

    def with_setting(self, size: Any) -> Noise:
        return replace(self, size=size)

    @property
    def setting(self) -> float:
        return self.size

    def spread(self, mean: Array) -> Array:
        expected = self.expected(mean)
        return np.maximum(mean, 1e-100) * np.sqrt(1 / expected + 1 / self.size)

    def quantile(self, mean: Array, level: float) -> Array:
        return stats.nbinom.ppf(level, self.size, self.size / (self.size + self.expected(mean)))

    @property
    def freedom(self) -> int:
        return 1 if self.days is None else 7

    @property
    def settings(self) -> dict[str, Any]:
        effects = {} if self.days is None else {"weekdays": dict(zip(WEEKDAYS, self.weekdays, strict=True))}
        return {"size": self.size, **effects}


Noise = Normal | NegativeBinomial
KINDS = {kind.name: kind for kind in (NegativeBinomial, LogitNormal, Normal, LogNormal)}
