"""95% intervals of anything that the unknowns decide, such as a curve."""

import numpy as np

from infodemic._inference.noise import Array
from infodemic._inference.uncertainty.intervals import Intervals, difference_steps
from infodemic._inference.unknowns import Unknowns

_DRAWS = 400


class Bands:
    """From posterior `draws` if there are any. Else from curvature, widened to cover every profile's path."""

    def __init__(self, unknowns: Unknowns, values: Array, spread: Intervals, draws: Array | None) -> None:
        self.spread, self.sampled = spread, draws is not None
        if draws is not None:
            self.rows = np.vstack([values, draws[:: max(1, len(draws) // _DRAWS)]])
            return
        below, above = difference_steps(unknowns, values)
        self.steps = np.where(above > values, above, below) - values
        branches = [branch for sides in spread.profiles.values() for branch in sides]
        paths = [unknowns.natural(branch.points[branch.roots <= 1.02 * spread.critical]) for branch in branches]
        self.rows = np.vstack([values, values + np.diag(self.steps), *paths])

    @np.errstate(all="ignore")
    def around(self, results: Array) -> tuple[Array, Array, Array]:
        """The value, low and high, given the `results` [row, anything] at `rows`."""
        value, spread = results[0], self.spread
        if self.sampled:
            low, high = np.quantile(results[1:], [0.025, 0.975], axis=0)
            return value, low, high
        slopes = (results[1 : len(self.steps) + 1] - value) / self.steps[:, None]
        reach = spread.critical * np.sqrt(np.maximum(np.sum(spread.covariance @ slopes * slopes, axis=0), 0))
        # What moves along a direction that the data do not see is itself unknown.
        along, at_most = np.abs(spread.flat @ slopes), np.abs(spread.flat) @ np.abs(slopes)
        noise = 1e-8 * np.abs(value) * np.sum(np.abs(spread.flat / self.steps), axis=1, keepdims=True)
        reach[(along > 0.01 * at_most + noise).any(axis=0)] = np.inf
        positive, factor = value > 0, np.exp(reach / value)
        low, high = np.where(positive, value / factor, value - reach), np.where(positive, value * factor, value + reach)
        return value, np.fmin(low, np.fmin.reduce(results)), np.fmax(high, np.fmax.reduce(results))
