"""95% intervals: from the profile likelihood for constants, and from curvature for the levels of step functions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from infodemic._inference.noise import Array
from infodemic._inference.problem import Problem
from infodemic._inference.search import Solution, changes
from infodemic._inference.uncertainty.profiles import Branch, Surface, follow
from infodemic._inference.unknowns import Unknowns
from infodemic._threads import in_threads

_FLAT = 1e-6  # a direction this much flatter than the steepest is lost in the error of the differences


@dataclass(frozen=True)
class Intervals:
    low: Array
    high: Array
    covariance: Array  # of the natural values, leaving out the flat directions
    flat: Array  # [direction, unknown], in natural units
    surface: Surface
    unidentified: list[int]
    freedom: float  # the number of unknowns, less what the smoothing takes away
    autocorrelation: dict[str, float]  # of each series whose residuals have enough to widen the intervals
    critical: float  # the ends lie where the deviance has risen by the square of this
    profiles: dict[int, tuple[Branch, Branch]]  # downwards and upwards

    @property
    def jacobian(self) -> Array:
        """Of the weighted residuals, on the search scale."""
        return self.surface.jacobian


def difference_steps(unknowns: Unknowns, values: Array) -> tuple[Array, Array]:
    """Values just below and just above, within the bounds."""
    items = unknowns.items
    step = 1e-4 * np.maximum(np.abs(values), np.array([max(abs(item.start) / 100, item.unit) for item in items]))
    below = np.maximum(values - step, np.array([item.low for item in items]))
    return below, np.minimum(values + step, np.array([item.high for item in items]))


def _sensitivities(problem: Problem, values: Array) -> list[Array]:
    """Central differences, [observation, unknown], for each series."""
    below, above = difference_steps(problem.unknowns, values)
    diagonal = np.eye(len(values), dtype=bool)
    lows, highs = (problem.predict(np.where(diagonal, ends, values)) for ends in (below, above))
    slopes = []
    for low, high in zip(lows, highs, strict=True):
        rise = np.nan_to_num(high - low)
        # A difference at the level of the integrator's error says nothing.
        rise[np.abs(rise).max(axis=1) <= 1e-11 * np.nan_to_num(np.abs(high)).max()] = 0
        slopes.append(rise.T / (above - below))
    return slopes


def _invert(blocks: list[Array], prior: Array) -> tuple[Array, Array, list[int]]:
    """The inverse of the information where it has one, the flat directions, and the unknowns that move along them."""
    matrix = np.vstack([*blocks, prior])
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1
    padded = np.vstack([matrix / norms, np.zeros((len(norms), len(norms)))])
    _, singular, directions = np.linalg.svd(padded, full_matrices=False)
    # The smoothing's part has no error, so it holds a direction however weakly it does so.
    smoothed = np.linalg.norm(prior / norms @ directions.T, axis=0) > np.maximum(singular / 2, 1e-13)
    firm = smoothed | (singular > _FLAT * singular[0])
    root = directions[firm] / singular[firm, None] / norms
    moving = np.linalg.norm(directions[~firm], axis=0) > 0.01
    return root.T @ root, directions[~firm] * moving / norms, np.flatnonzero(moving).tolist()


def _autocorrelation(residuals: Array) -> float:
    """At lag 1, or 0 if chance would explain it."""
    value = float(residuals[1:] @ residuals[:-1] / max(float(residuals @ residuals), 1e-300))
    return min(value, 0.99) if value > max(0.2, 2.5 / np.sqrt(len(residuals))) else 0.0


@threadpool_limits.wrap(limits=1)
def intervals(problem: Problem, solution: Solution, workers: int | None) -> Intervals:
    unknowns = problem.unknowns
    values = unknowns.natural(solution.point)
    means = [mean[0] for mean in problem.predict(values[None])]
    blocks = [
        slope / noise.spread(mean)[:, None]
        for slope, noise, mean in zip(_sensitivities(problem, values), solution.noises, means, strict=True)
    ]
    stretch = np.hypot(values, unknowns.unit)  # natural units to one of the search scale
    prior = changes(unknowns, solution.drifts) / stretch
    covariance = _invert(blocks, prior)[0]
    used = [float(np.sum(block @ covariance * block)) for block in blocks]
    autocorrelation, spare, weights = {}, 0.0, []
    for i, (one, noise, mean) in enumerate(zip(problem.observed, solution.noises, means, strict=True)):
        left = max(len(mean) - used[i] - (noise.freedom - 1), 1)
        exact = np.allclose(noise.expected(mean), one.value, rtol=0, atol=1e-5 * np.abs(one.value).max())
        if rho := 0.0 if exact else _autocorrelation(noise.residuals(mean)):
            autocorrelation[one.name] = rho
        # Fitted residuals understate the noise, and correlated ones hold less information than their number.
        weights.append(left / len(mean) * (1 - rho) / (1 + rho))
        blocks[i] = blocks[i] * np.sqrt(weights[i])
        spare += left
    covariance, flat, unidentified = _invert(blocks, prior)
    critical = float(stats.t.ppf(0.975, spare))
    reach = critical * np.sqrt(np.diag(covariance))
    low, high = (unknowns.natural(solution.point + sign * reach / stretch) for sign in (-1, 1))
    # When an interval is wide its scale matters and is unknown, so it covers the straight one as well.
    wide, near_zero = reach > stretch / 2, np.abs(values) < 2 * unknowns.unit
    low = np.where(near_zero | (wide & (low < 0)), values - reach, np.where(wide, np.minimum(low, values - reach), low))
    high = np.where(near_zero | (wide & (values < 0)), values + reach, high)
    constants = [i for i, item in enumerate(unknowns.items) if item.time is None and i not in unidentified]
    surface = Surface(problem, solution, weights)
    profiles = _profiles(surface, constants, reach / stretch, critical, workers)
    for i, (down, up) in profiles.items():
        low[i], high[i] = unknowns.unit[i] * np.sinh([down.end, up.end])
        if np.isinf([down.end, up.end]).all():
            unidentified.append(i)
    low[unidentified], high[unidentified] = -np.inf, np.inf
    low = np.maximum(low, [item.low for item in unknowns.items])
    high = np.minimum(high, [item.high for item in unknowns.items])
    return Intervals(low, high, covariance, flat, surface, unidentified, sum(used), autocorrelation, critical, profiles)


def _profiles(
    surface: Surface, indices: list[int], reach: Array, critical: float, workers: int | None
) -> dict[int, tuple[Branch, Branch]]:
    def side(task: tuple[int, int], interrupted: Callable[[], bool]) -> Branch:
        index, sign = task
        return follow(surface, index, sign * float(reach[index]), critical, interrupted)

    branches = list(in_threads(side, [(i, sign) for i in indices for sign in (-1, 1)], workers))
    return dict(zip(indices, zip(branches[::2], branches[1::2], strict=True), strict=True))
