"""Values of the unknowns that fit about as well as the best, drawn from the likelihood without a sampler.

A draw from the normal approximation leaves a curved valley, and its run then misses the data. So each is moved until
its residuals are those that the approximation expected of it, as in randomised maximum likelihood.
"""

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from infodemic._inference.noise import Array
from infodemic._inference.uncertainty.intervals import Intervals

_WIDEST = 1.5  # a standard deviation on a scale like the logarithm, beyond which curvature says nothing
_ROUNDS = 16
_FIRST_DAMPING = 100.0  # so that the firm directions are mended first, where the Jacobian holds best
_NEAR = 0.25  # in deviance


class _Chart:
    """Coordinates like logarithms, but straight for an unknown whose interval reaches 0. The best fit is at 0."""

    def __init__(self, spread: Intervals) -> None:
        self.surface, self.unknowns = spread.surface, spread.surface.problem.unknowns
        best, unit = self.unknowns.natural(self.surface.solution.point), self.unknowns.unit
        reach = np.minimum(np.sqrt(np.diag(spread.covariance)), (spread.high - spread.low) / 4)
        straight = (spread.low <= 0) & (spread.high >= 0) & np.isfinite(spread.high - spread.low)
        self.unit = np.where(straight, np.maximum(unit, 2 * reach), unit)
        self.centre = np.arcsinh(best / self.unit)
        self.bounds = np.array([(item.low, item.high) for item in self.unknowns.items], dtype=float).T
        self.low, self.high = np.arcsinh(self.bounds / self.unit) - self.centre
        self.jacobian = spread.jacobian * np.hypot(best, self.unit) / np.hypot(best, unit)
        self.at_best = self.surface.residuals(self.surface.solution.point[None])[0]

    def natural(self, points: Array) -> Array:
        values = self.unit * np.sinh(np.clip(self.centre + points, -100, 100))
        return np.clip(values, self.bounds[0], self.bounds[1])

    def shifts(self, points: Array) -> Array:
        """How the residuals differ from the best fit's."""
        return self.surface.residuals(self.unknowns.search(self.natural(points))) - self.at_best


@threadpool_limits.wrap(limits=1)
def plausible_values(spread: Intervals, count: int, rng: np.random.Generator) -> Array:
    """[draw, unknown], natural. Draws that cannot be brought to fit the data are left out."""
    chart = _Chart(spread)
    moving = np.diag(spread.covariance) > 0
    left, singular, axes = np.linalg.svd(chart.jacobian * moving, full_matrices=False)
    firm = np.argsort(-singular)[: len(moving) - len(spread.flat)]
    firm = firm[singular[firm] > 0]
    left, singular, axes = left[:, firm], singular[firm], axes[firm]
    widening = spread.critical / stats.norm.ppf(0.975)
    half = rng.normal(size=(count // 2, len(singular)))
    along = np.vstack([half, -half]) * np.minimum(widening / singular, _WIDEST)
    wanted = along * singular @ left.T
    points = np.clip(along @ axes, chart.low, chart.high)
    misses = chart.shifts(points) - wanted
    damping, active = np.full(len(points), _FIRST_DAMPING), np.ones(len(points), dtype=bool)
    for _ in range(_ROUNDS):
        steps, gains = _corrections(chart, singular[:, None] * axes, points, misses @ left, damping)
        active &= gains > _NEAR
        if not len(rows := np.flatnonzero(active)):
            break
        tried = np.clip(points[rows] + steps[rows], chart.low, chart.high)
        found = chart.shifts(tried) - wanted[rows]
        better = np.sum(found**2, axis=1) < np.sum(misses[rows] ** 2, axis=1)
        points[rows[better]], misses[rows[better]] = tried[better], found[better]
        damping[rows] = np.where(better, np.maximum(damping[rows] / 2, 1 / _WIDEST**2), damping[rows] * 8)
    rise = np.sum((misses + wanted + chart.at_best) ** 2, axis=1) - np.sum(chart.at_best**2)
    return chart.natural(points[rise < widening**2 * stats.chi2.isf(1e-4, max(len(singular), 1))])


def _corrections(chart: _Chart, jacobian: Array, points: Array, misses: Array, damping: Array) -> tuple[Array, Array]:
    """Damped Gauss-Newton steps that leave alone what presses on a bound, and the most that each could gain."""
    steps, gains = np.zeros_like(points), np.zeros(len(points))
    movable = np.where(misses @ jacobian > 0, points > chart.low, points < chart.high)
    patterns, kinds = np.unique(movable, axis=0, return_inverse=True)
    for kind, free in enumerate(patterns):
        rows = np.flatnonzero(kinds.ravel() == kind)
        left, singular, axes = np.linalg.svd(jacobian * free, full_matrices=False)
        seen = misses[rows] @ left
        steps[rows] = -(seen * singular / (singular**2 + damping[rows, None])) @ axes * free
        gains[rows] = np.sum(seen**2 * singular**2 / (singular**2 + 1 / _WIDEST**2), axis=1)
    return steps, gains
