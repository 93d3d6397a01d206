"""The posterior of a fit's unknowns, as ArviZ data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from infodemic._errors import ComputationError
from infodemic._inference.noise import Array, NegativeBinomial, Noise
from infodemic._inference.problem import Problem
from infodemic._inference.search import Solution, changes
from infodemic._inference.uncertainty.diagnostics import diagnose
from infodemic._inference.uncertainty.intervals import Intervals
from infodemic._inference.uncertainty.priors import Priors
from infodemic._inference.uncertainty.sampler import CHAINS, sample
from infodemic._version import __version__

FORMAT = 1

_LOG_SIZE, _LOG_SIZE_SD = np.log(30), 3.0  # the prior of a negative binomial's size
_RIVAL = 10  # another optimum within this of the best one's deviance has chains start from it
_MOST_POINTWISE = 5000


@dataclass(frozen=True)
class Posterior:
    values: Array  # [draw, unknown], natural
    data: xr.DataTree
    diagnostics: pd.DataFrame


class _Density:
    """Of the unknowns on the search scale, followed by the logarithm of each series' noise setting."""

    def __init__(self, problem: Problem, best: Solution, priors: Priors, spread: Intervals) -> None:
        self.problem, self.best, self.priors = problem, best, priors
        self.count = len(best.point)
        self.changes = changes(problem.unknowns, best.drifts)
        rhos = [spread.autocorrelation.get(one.name, 0.0) for one in problem.observed]
        self.weights = [(1 - rho) / (1 + rho) for rho in rhos]
        self.counted = np.array([isinstance(noise, NegativeBinomial) for noise in best.noises])
        self.settings = np.log([noise.setting for noise in best.noises])

    def pointwise(self, points: Array) -> list[Array]:
        means = self.problem.predict(self.problem.unknowns.natural(points[:, : self.count]))
        settings = np.exp(points[:, self.count :].T[:, :, None])
        series: list[tuple[Noise, Array, Array]] = list(zip(self.best.noises, settings, means, strict=True))
        return [noise.with_setting(setting).log_densities(mean) for noise, setting, mean in series]

    @np.errstate(all="ignore")
    def __call__(self, points: Array) -> Array:
        own, settings = np.hsplit(points, [self.count])
        total = self.priors.log_density(own) - 0.5 * np.sum((own @ self.changes.T) ** 2, axis=1)
        total -= 0.5 * np.sum(self.counted * ((settings - _LOG_SIZE) / _LOG_SIZE_SD) ** 2, axis=1)
        if (inside := np.isfinite(total)).any():
            parts = zip(self.weights, self.pointwise(points[inside]), strict=True)
            total[inside] += sum(weight * densities.sum(axis=1) for weight, densities in parts)
        return np.where(np.isfinite(total), total, -np.inf)


def _normal_guess(density: _Density, spread: Intervals) -> tuple[Array, Array]:
    """The centre of a normal approximation, and a root of its covariance."""
    priors, point = density.priors, density.best.point
    _, singular, axes = np.linalg.svd(np.vstack([spread.jacobian, np.diag(np.sqrt(priors.precision))]), False)
    own = axes.T / singular
    centre = point + own @ own.T @ (priors.precision * (priors.centre - point))
    margin = np.minimum(np.linalg.norm(own, axis=1), priors.high - priors.low) / 10
    settings = np.where(density.counted, np.minimum(density.settings, _LOG_SIZE + 2 * _LOG_SIZE_SD), density.settings)
    lengths = np.array([len(one.value) for one in density.problem.observed]) * density.weights
    root = np.diag(np.append(np.zeros(len(point)), np.where(density.counted, 2.0, 0.7) / np.sqrt(lengths)))
    root[: len(point), : len(point)] = own
    return np.append(np.clip(centre, priors.low + margin, priors.high - margin), settings), root


@threadpool_limits.wrap(limits=1)
def sample_posterior(
    problem: Problem, optima: Sequence[Solution], spread: Intervals, priors: Priors, steps: int, seed: int
) -> Posterior:
    rng = np.random.default_rng([seed, 1])
    density = _Density(problem, optima[0], priors, spread)
    centre, root = _normal_guess(density, spread)

    def whitened(points: Array) -> Array:
        return density(centre + points @ root.T)

    rivals = [np.append(one.point, density.settings) for one in optima[1:] if one.cost < optima[0].cost + _RIVAL]
    homes = np.linalg.solve(root, (np.array([centre, *rivals]) - centre).T).T
    homes = homes[np.isfinite(floors := whitened(homes))]
    if not len(homes):
        raise ComputationError("the model cannot be run where the priors and the data meet. Widen the priors.")
    homes, floors = np.resize(homes, (CHAINS, len(centre))), np.resize(floors[np.isfinite(floors)], CHAINS)
    # Chains start far apart, but in a curved valley a straight line soon leaves what is plausible.
    offsets = 1.5 * rng.normal(size=homes.shape)
    for _ in range(40):
        offsets[whitened(homes + offsets) < floors - 10 - 2 * len(centre)] /= 2
    draws, heights = sample(whitened, homes + offsets, steps, rng)
    return _labelled(density, centre + draws @ root.T, heights)


def _labelled(density: _Density, points: Array, heights: Array) -> Posterior:
    problem, unknowns, both = density.problem, density.problem.unknowns, ("chain", "draw")
    values = unknowns.natural(points[:, :, : density.count])
    items = list(enumerate(unknowns.items))
    variables = {item.name: xr.DataArray(values[:, :, i], dims=both) for i, item in items if item.time is None}
    found = {item.name if item.time is None else f"{item.name}[{item.time:g}]": values[:, :, i] for i, item in items}
    for name in unknowns.varying:
        rows, time = unknowns.levels(name), f"{name}_time"
        variables[name] = xr.DataArray(
            values[:, :, rows], {time: [unknowns.items[i].time for i in rows]}, (*both, time)
        )
    observed, pointwise = {}, {}
    small = sum(len(one.value) for one in problem.observed) <= _MOST_POINTWISE
    densities = density.pointwise(points.reshape(-1, points.shape[2])) if small else []
    for i, one in enumerate(problem.observed):
        name, time = f"{one.name}_{'size' if density.counted[i] else 'sd'}", f"{one.name}_time"
        found[name] = np.exp(points[:, :, density.count + i])
        variables[name] = xr.DataArray(found[name], dims=both)
        observed[one.name] = xr.DataArray(one.value, {time: one.time}, time)
        if small:
            each = densities[i].reshape(*heights.shape, -1).astype(np.float32)
            pointwise[one.name] = xr.DataArray(each, {time: one.time}, (*both, time))
    numbered = {name: np.arange(size) for name, size in zip(both, heights.shape, strict=True)}
    about = {"format": FORMAT, "inference_library": "infodemic", "inference_library_version": __version__}
    groups = {"posterior": variables, "sample_stats": {"lp": xr.DataArray(heights, dims=both)}}
    sampled = groups | ({"log_likelihood": pointwise} if small else {})
    tree = {name: xr.Dataset(group, numbered, about) for name, group in sampled.items()}
    data = xr.DataTree.from_dict(tree | {"observed_data": xr.Dataset(observed, attrs=about)})
    diagnostics = pd.DataFrame.from_dict({name: diagnose(draws) for name, draws in found.items()}, orient="index")
    return Posterior(values.reshape(-1, density.count), data, diagnostics)
