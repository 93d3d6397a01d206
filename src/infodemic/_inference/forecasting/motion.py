"""How the uncertain quantities move over a week, under each of several accounts of drift and noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from infodemic._inference.forecasting.reports import WEEK, Reports
from infodemic._inference.forecasting.space import Space
from infodemic._inference.forecasting.stepper import Stepper
from infodemic._inference.noise import Array

# Weekly, and in the logarithm. Chosen on six countries' COVID-19 cases, as docs/forecasting.md tells.
DRIFTS = (0.028, 0.07, 0.15)
NOISES = (0.012, 0.04, 0.12)
REVERSION = 0.35  # the part of the target's growth that the drifting parameters undo
RESTRAINT, MOST_EXCESS = 0.04, 2.0  # the growth undone for each factor e by which the target is above its usual level
TREND, TREND_KEPT = 0.5, 0.5  # the size of a lasting push beside the drift, and how much of it lasts
REPORTING = 1.0  # the lasting change in reporting, beside the passing noise

_STEADY_DRIFT = 0.002
_WEAK_LEVER = 0.3  # a parameter that moves growth by less than this is not pushed to undo it


@dataclass(frozen=True)
class Moved:
    points: Array  # before the drifting parameters respond to the growth
    spent: Array
    daily: list[Array]  # [run, day] for each series
    level: Array  # of the target, at the end
    growth: Array  # of the target, a week, at the end


class Motion:
    """An account has a size of drift and of noise. In the steady ones the model is right as it stands."""

    def __init__(self, space: Space, stepper: Stepper, series: Sequence[Reports]) -> None:
        self.space, self.stepper, self.series = space, stepper, series
        drift, self.noise = (grid.ravel() for grid in np.meshgrid([_STEADY_DRIFT, *DRIFTS], NOISES))
        self.restless = drift > _STEADY_DRIFT
        shocks = []
        for parameter, trend in zip(space.drifting, space.trends, strict=True):
            shocks += [([parameter], drift), ([parameter, trend], TREND * drift * self.restless)]
        shocks += [([i], REPORTING * self.noise * self.restless) for i in space.offsets.values()]
        self.fixed_shocks = np.zeros((len(drift), len(shocks), space.size))  # [account, shock, coordinate]
        for i, (moved, size) in enumerate(shocks):
            self.fixed_shocks[:, i, moved] = size[:, None]

    def shocks(self, variances: Array) -> Array:
        """A week's random changes. What a signal measures wanders by as much as that signal has been seen to."""
        wandering = np.zeros((len(variances), len(self.space.wandering), self.space.size))
        for i, (coordinate, series) in enumerate(self.space.wandering.items()):
            wandering[:, i, coordinate] = np.sqrt(variances[:, series - 1])
        return np.concatenate([self.fixed_shocks, wandering], axis=1)

    @np.errstate(all="ignore")
    def move(self, points: Array, spent: Array, elapsed: int, days: int = WEEK) -> Moved:
        space = self.space
        after, runs = self.stepper.run(space.decode(points), spent, elapsed, days)
        daily = []
        for one, run in zip(self.series, runs, strict=True):
            values = np.diff(run) if one.kind == "rise" else run[:, 1:]
            daily.append(np.pad(values, [(0, 0), (WEEK - days, 0)], mode="edge") if days < WEEK else values)
        before, last = self.series[0].link(daily[0][:, [-4, -1]]).T
        moved = np.hstack([space.encode(after), points[:, len(space.names) :]])
        spent = self.stepper.true_events(after, elapsed + days, len(points))
        growth = np.clip((last - before) * WEEK / 3, -3, 3)
        return Moved(moved, spent, daily, last + points[:, space.offsets[0]], growth)

    def respond(self, moved: Moved, accounts: NDArray[np.int_], levers: Array, usual: float) -> Array:
        """People and governments answer growth, and high levels. `levers` has growth's slope in each drifting value."""
        space, points = self.space, moved.points.copy()
        push = levers / (np.sum(levers**2, axis=1, keepdims=True) + _WEAK_LEVER**2)
        high = np.clip(np.nan_to_num(moved.level - usual), 0, MOST_EXCESS)
        undone = (REVERSION * moved.growth + RESTRAINT * high) * self.restless[accounts]
        points[:, space.trends] *= TREND_KEPT
        points[:, space.drifting] += points[:, space.trends] - push[accounts] * undone[:, None]
        return points
