"""Finding the greatest likelihood: a rough search from many starts, then an exact one from the best."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from infodemic._cluster.crew import crew
from infodemic._errors import ComputationError
from infodemic._inference.descent import HOPELESS, descend, linearise
from infodemic._inference.noise import Array, Noise
from infodemic._inference.problem import Problem
from infodemic._inference.unknowns import Unknowns

_CANDIDATES_PER_START = 32
_FINALISTS = 3
_ROUGH_STEPS, _EXACT_STEPS = 30, 300
_ROUGH_DRIFT = 0.3
_DRIFTS = (1e-3, 3.0)


@dataclass(frozen=True)
class Solution:
    point: Array  # on the search scale
    noises: Sequence[Noise]
    drifts: Mapping[str, float]  # the typical change between two levels of each step function
    cost: float = np.inf  # -2 log of the likelihood times the prior on the changes
    converged: bool = False


def changes(unknowns: Unknowns, drifts: Mapping[str, float]) -> Array:
    """The matrix that gives each change between neighbouring levels, in units of its drift."""
    identity = np.eye(len(unknowns.items))
    blocks = [np.diff(identity[unknowns.levels(name)], axis=0) / drift for name, drift in drifts.items()]
    return np.concatenate([identity[:0], *blocks])


class _Search:
    """Improves a solution, roughly or exactly. It travels to a worker as what the problem is built from."""

    def __init__(self, problem: Problem, drift: float | None) -> None:
        self.problem, self.drift = problem, drift

    def __getstate__(self) -> tuple[Any, ...]:
        return self.problem.unknowns, self.problem.observed, self.problem.integrator.population, self.drift

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.problem, self.drift = Problem(*state[:-1]), state[-1]

    def __call__(self, item: tuple[Solution, bool], interrupted: Callable[[], bool]) -> Solution:
        solution, exactly = item
        if exactly:
            return _refine(self.problem, solution, self.drift, interrupted)
        return _approach(self.problem, solution, interrupted)


@threadpool_limits.wrap(limits=1)  # the starts are the parallel work, and BLAS would fight them for cores
def maximise(
    problem: Problem,
    starts: int,
    drift: float | None,
    rng: np.random.Generator,
    workers: int | None,
    executor: Any = None,
) -> list[Solution]:
    """The distinct optima that were reached, best first."""
    unknowns, search = problem.unknowns, _Search(problem, drift)
    rough = Solution(
        unknowns.start, [one.noise for one in problem.observed], dict.fromkeys(unknowns.varying, _ROUGH_DRIFT)
    )
    with crew(workers, executor) as team:
        points = _starts(problem, rough, starts, rng)
        found = _distinct(list(team.map(search, [(replace(rough, point=point), False) for point in points])))
        finalists = [solution for solution in found[:_FINALISTS] if solution.cost <= 10 * found[0].cost + 1]
        return _distinct(list(team.map(search, [(solution, True) for solution in finalists])))


def _distinct(solutions: list[Solution]) -> list[Solution]:
    kept: list[Solution] = []
    for solution in sorted(solutions, key=lambda solution: solution.cost):
        if all(np.abs(solution.point - other.point).max() > 0.05 for other in kept):
            kept.append(solution)
    return kept


def _starts(problem: Problem, rough: Solution, count: int, rng: np.random.Generator) -> list[Array]:
    """The model's own values, and the best of many drawn around them. Step functions are drawn flat."""
    unknowns = problem.unknowns
    names = list(dict.fromkeys(item.name for item in unknowns.items))
    size = _CANDIDATES_PER_START * count
    shifts = rng.normal(size=(size, len(names))) * np.geomspace(0.3, 3, size)[:, None]
    points = unknowns.start + shifts[:, [names.index(item.name) for item in unknowns.items]]
    # Reflection keeps a draw that overshoots from sticking to the bound.
    points = np.where(points > unknowns.high, 2 * unknowns.high - points, points)
    points = np.where(points < unknowns.low, 2 * unknowns.low - points, points)
    points = np.clip(np.vstack([unknowns.start, points]), unknowns.low, unknowns.high)
    costs = np.sum(residuals_at(problem, rough, points, rough=True) ** 2, axis=1)
    usable = [i for i in np.argsort(costs, kind="stable") if costs[i] < HOPELESS**2]
    if not usable:
        reason = problem.why_it_fails(unknowns.natural(unknowns.start))
        raise ComputationError(f"the model cannot be run from any starting values. With its own, {reason}")
    own_first = sorted(usable, key=lambda i: i != 0)
    return [points[i] for i in own_first[:count]]


def residuals_at(problem: Problem, solution: Solution, points: Array, *, rough: bool) -> Array:
    means = problem.predict(problem.unknowns.natural(points))
    with np.errstate(all="ignore"):
        parts = [(n.rough_residuals if rough else n.residuals)(m) for n, m in zip(solution.noises, means, strict=True)]
    residuals = np.concatenate([*parts, points @ changes(problem.unknowns, solution.drifts).T], axis=1)
    return np.clip(np.nan_to_num(residuals, nan=HOPELESS), -HOPELESS, HOPELESS)


def _approach(problem: Problem, solution: Solution, interrupted: Callable[[], bool]) -> Solution:
    unknowns, damping = problem.unknowns, 1.0
    residuals = partial(residuals_at, problem, solution, rough=True)
    for _ in range(_ROUGH_STEPS):
        here, jacobian = linearise(residuals, solution.point, unknowns.high)
        point, gain, damping = descend(
            residuals, solution.point, here, jacobian, (unknowns.low, unknowns.high), damping
        )
        solution = replace(solution, point=point, cost=float(here @ here) - gain)
        if gain <= 1e-3 * solution.cost or interrupted():
            break
    return solution


def _refine(problem: Problem, solution: Solution, drift: float | None, interrupted: Callable[[], bool]) -> Solution:
    """Improve in turn the unknowns, the drifts and the noise, until none of them moves."""
    unknowns, damping, calm = problem.unknowns, 1.0, 0
    if drift is not None:
        solution = replace(solution, drifts=dict.fromkeys(solution.drifts, drift))
    solution = _relearn(problem, solution)
    # A change of 1 in the cost is one standard error, so these are far below what data can tell.
    enough = 1e-2 if solution.drifts else 1e-5
    for _ in range(_EXACT_STEPS):
        residuals, before = partial(residuals_at, problem, solution, rough=False), solution.cost
        here, jacobian = linearise(residuals, solution.point, unknowns.high)
        point, gain, damping = descend(
            residuals, solution.point, here, jacobian, (unknowns.low, unknowns.high), damping
        )
        solution = replace(solution, point=point)
        if drift is None and gain < 10:
            solution = replace(solution, drifts=_best_drifts(unknowns, solution, jacobian))
        solution = _relearn(problem, solution)
        calm = calm + 1 if max(gain, abs(solution.cost - before)) < enough else 0
        if calm == 2 or interrupted():
            break
    return replace(solution, converged=calm == 2)


def _relearn(problem: Problem, solution: Solution) -> Solution:
    unknowns = problem.unknowns
    means = [mean[0] for mean in problem.predict(unknowns.natural(solution.point)[None])]
    noises = [noise.learn(mean) for noise, mean in zip(solution.noises, means, strict=True)]
    cost = -2 * sum(float(noise.log_densities(mean).sum()) for noise, mean in zip(noises, means, strict=True))
    cost += np.sum((changes(unknowns, solution.drifts) @ solution.point) ** 2)
    return replace(solution, noises=noises, cost=cost)


def _best_drifts(unknowns: Unknowns, solution: Solution, jacobian: Array) -> dict[str, float]:
    """MacKay's update: the squared changes, over the number of them that the data determine."""
    inverse = np.linalg.pinv(jacobian, rcond=1e-12)
    drifts = {}
    for name, drift in solution.drifts.items():
        matrix = changes(unknowns, {name: drift})
        determined = max(len(matrix) - np.sum((matrix @ inverse) ** 2), 1e-6)
        drifts[name] = float(np.clip(drift * np.sqrt(np.sum((matrix @ solution.point) ** 2) / determined), *_DRIFTS))
    return drifts
