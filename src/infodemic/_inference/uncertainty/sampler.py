"""Metropolis chains that run side by side, one on each of the engine's lanes.

During warm-up a mixture of Student's t is fitted to the draws. A proposal is a Crank-Nicolson step within one of its
parts, which leaves the mixture as it is, so only the posterior's departure from the mixture causes rejections. After
warm-up the chains share nothing, unlike an ensemble's walkers, and R-hat means what it says.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from infodemic._inference.noise import Array
from infodemic._inference.uncertainty.diagnostics import diagnose, is_poor

CHAINS, DRAWS = 16, 250

_WARM_UP = (40, 60, 100, 150, 250)
_ACCEPTED = 0.3
_MOST_PARTS = 10

LogDensity = Callable[[Array], Array]


@dataclass(frozen=True)
class _Mixture:
    weights: Array
    centres: Array
    roots: Array  # Cholesky factors
    inverses: Array

    @staticmethod
    def of(weights: Array, centres: Array, covariances: Array) -> "_Mixture":
        roots = np.asarray(np.linalg.cholesky(covariances), float)
        return _Mixture(weights, centres, roots, np.linalg.inv(roots))

    @property
    def freedom(self) -> float:
        return 4.0 + self.centres.shape[1]

    def parts(self, points: Array) -> tuple[Array, Array]:
        """[point, part]: the log of the weighted density, and the squared distance."""
        distances = np.sum(np.einsum("kij,pkj->pki", self.inverses, points[:, None] - self.centres) ** 2, axis=2)
        heights = np.log(self.weights) - np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        return heights - (self.freedom + points.shape[1]) / 2 * np.log1p(distances / self.freedom), distances

    def propose(self, points: Array, strides: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """New points, and the log of the Hastings ratio. A stride of 1 forgets the old point."""
        densities, distances = self.parts(points)
        part = np.argmax(densities + rng.gumbel(size=densities.shape), axis=1)
        count, size = points.shape
        scale = (self.freedom + distances[np.arange(count), part]) / rng.chisquare(self.freedom + size, count)
        # An independent draw may come from any part, which is how chains cross between optima.
        fresh = strides == 1
        part = np.where(fresh, rng.choice(len(self.weights), count, p=self.weights), part)
        scale = np.where(fresh, self.freedom / rng.chisquare(self.freedom, count), scale)
        jumps = np.einsum("pij,pj->pi", self.roots[part], rng.normal(size=points.shape))
        kept = np.sqrt(1 - strides**2)[:, None] * (points - self.centres[part])
        moved = self.centres[part] + kept + (strides * np.sqrt(scale))[:, None] * jumps
        return moved, np.logaddexp.reduce(densities, axis=1) - np.logaddexp.reduce(self.parts(moved)[0], axis=1)


class _Chains:
    def __init__(self, log_density: LogDensity, points: Array, rng: np.random.Generator) -> None:
        self.log_density, self.points, self.rng = log_density, points, rng
        self.heights, self.stride = log_density(points), 0.5
        size = points.shape[1]
        self.mixture = _Mixture.of(np.ones(1), np.zeros((1, size)), np.eye(size)[None])

    def walk(self, steps: int, *, adapt: bool) -> tuple[Array, Array]:
        """The points [chain, step, unknown] and their log densities."""
        rng, path, heights = self.rng, [], []
        for _ in range(steps):
            kinds = rng.choice(3, len(self.points), p=[0.3 * self.stride, 0.9 - 0.3 * self.stride, 0.1])
            strides = np.array([1, self.stride, self.stride / 4])[kinds]
            proposed, hastings = self.mixture.propose(self.points, strides, rng)
            reached = self.log_density(proposed)
            accepted = reached + hastings > self.heights - rng.exponential(size=len(kinds))
            self.points = np.where(accepted[:, None], proposed, self.points)
            self.heights = np.where(accepted, reached, self.heights)
            if adapt and (kinds == 1).any():
                self.stride = min(self.stride * np.exp(0.2 * (accepted[kinds == 1].mean() - _ACCEPTED)), 1.0)
            path.append(self.points)
            heights.append(self.heights)
        return np.stack(path, axis=1), np.stack(heights, axis=1)

    def learn(self, path: Array) -> None:
        from sklearn.mixture import GaussianMixture

        size, draws = path.shape[2], path.reshape(-1, path.shape[2])
        # Draws far apart count as independent: the squared jumps over twice the variance.
        jumps = np.sum(np.diff(path, axis=1) ** 2 / np.maximum(draws.var(axis=0), 1e-300)) / size / 4
        trust = jumps / (jumps + 2 * size)
        centres, roots = self.mixture.centres, self.mixture.roots
        centre = trust * draws.mean(axis=0) + (1 - trust) * centres[0]
        covariance = trust * np.atleast_2d(np.cov(draws.T)) + (1 - trust) * roots[0] @ roots[0].T
        weights, centres, covariances = np.ones(1), centre[None], covariance[None] + 1e-12 * np.eye(size)
        if (count := int(min(jumps / (size * (size + 1)), _MOST_PARTS))) > 1:
            root = np.linalg.cholesky(covariances[0])
            model = GaussianMixture(count, reg_covar=1e-3, max_iter=40, random_state=int(self.rng.integers(2**31)))
            with warnings.catch_warnings(action="ignore"):  # a rough fit only lowers the rate of acceptance
                model.fit(np.linalg.solve(root, draws[:: 1 + len(draws) // 3000].T).T)
            weights = np.append(0.15, 0.85 * special.softmax(np.log(model.weights_ + 0.01)))
            centres = np.vstack([centres, model.means_ @ root.T])
            covariances = np.vstack([covariances, root @ model.covariances_ @ root.T])
        self.mixture = _Mixture.of(weights, centres, covariances)


def sample(log_density: LogDensity, starts: Array, most_steps: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draws [chain, draw, unknown] of a density that is roughly standard normal, and their log densities.

    The chains' length doubles until the diagnostics are good. Each time that they are not, the draws so far become
    more warm-up, and the next are thinned further.
    """
    chains = _Chains(log_density, starts, rng)
    for steps in _WARM_UP:
        chains.learn(chains.walk(steps, adapt=True)[0][:, steps // 3 :])
    thinning = min(4, max(most_steps // DRAWS, 1))
    while True:
        path, heights = chains.walk(thinning * DRAWS, adapt=False)
        draws = path[:, thinning - 1 :: thinning]
        good = not any(is_poor(diagnose(draws[:, :, i])) for i in range(draws.shape[2]))
        if good or 2 * thinning * DRAWS > most_steps:
            return draws, heights[:, thinning - 1 :: thinning]
        chains.learn(path)
        chains.walk(_WARM_UP[0], adapt=True)
        thinning *= 2
