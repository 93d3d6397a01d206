"""From one starting schedule down to a local optimum, and a test of whether that is one."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, minimize, nnls

from infodemic._control.optimal.gradients import Gradients, Measure
from infodemic._control.optimal.problem import TOLERANCE
from infodemic._engine.integrator import Array

_MOST_ITERATIONS = 1000
_ROUNDS = 5
_SETTLED = 1e-6  # of the cost: what a further step may still promise at an optimum
_NEARLY_KEPT = 1e-3
_PROBES = 4


@dataclass(frozen=True)
class Point:
    """`excess` is the most by which a budget or a limit is passed, as a share of its size."""

    shares: Array
    cost: float
    excess: float
    converged: bool = False

    @property
    def feasible(self) -> bool:
        return self.excess <= TOLERANCE / 2

    @property
    def rank(self) -> tuple[float, float]:
        return 0.0 if self.feasible else self.excess, self.cost


class Descent:
    """`margins` tighten each limit in each window. A cost below `negligible` is as good as 0."""

    def __init__(self, gradients: Gradients, budgets: Mapping[str, float], negligible: float = 0.0) -> None:
        self.gradients, self.budgets, self.negligible = gradients, budgets, negligible
        self.margins = np.zeros((len(gradients.problem.limits), gradients.windows))
        self._last: tuple[bytes, Measure | None] = b"", None

    def measure(self, shares: Array) -> Measure | None:
        """The cost, and then what must be at most 0, in units of its own size."""
        if shares.tobytes() != self._last[0]:
            self._last = shares.tobytes(), self.gradients(shares)
        if (found := self._last[1]) is None:
            return None
        offsets = [np.array([0.0, *(-most for most in self.budgets.values())])]
        sizes = [np.array([1.0, *map(self.gradients.problem.size_of, self.budgets.values())])]
        for i, limit in enumerate(self.gradients.problem.limits):
            offsets += [self.margins[i], np.zeros((self.gradients.rows_of(i) - 1) * self.gradients.windows)]
            sizes.append(np.full(self.gradients.rows_of(i) * self.gradients.windows, limit.size))
        size = np.concatenate(sizes)
        return Measure((found.values + np.concatenate(offsets)) / size, found.slopes / size[:, None])

    def point(self, shares: Array, converged: bool = False) -> Point:
        if (found := self.measure(shares)) is None:
            return Point(shares, np.inf, np.inf)
        return Point(shares, float(found.values[0]), float(found.values[1:].max(initial=0.0)), converged)

    def descend(self, shares: Array) -> Point:
        here = self.point(shares)
        if _NEARLY_KEPT < here.excess < np.inf:
            here = self.point(self._nearest(shares))
        if here.excess > _NEARLY_KEPT:
            return here
        best, earlier = here, np.inf
        for round_ in range(_ROUNDS + 1):
            curvature = self._curvature(here.shares)
            size = max(abs(here.cost), self.negligible, 1e-13 * curvature.sum())
            # A search stops by the size of the cost that it began with, which may have been far larger.
            if here.feasible and earlier <= 10 * size and self._promise(here.shares, curvature) <= _SETTLED * size:
                return self.point(here.shares, True)
            if round_ < _ROUNDS:
                here, earlier = self.point(self._improve(here.shares, curvature, size)), size
                best = min(best, here, key=lambda point: point.rank)
                here = best if here.excess == np.inf else here
        return best

    def _nearest(self, shares: Array) -> Array:
        """The schedule that passes its budgets and limits by the least."""
        start = self.measure(shares)
        assert start is not None
        worst = float(np.sum(np.maximum(start.values[1:], 0) ** 2))

        def excess(shares: Array) -> tuple[float, Array]:
            if (found := self.measure(shares)) is None:
                return 4 * worst, np.zeros_like(shares)
            over = np.maximum(found.values[1:], 0)
            return over @ over, 2 * over @ found.slopes[1:]

        options = {"maxiter": 300, "ftol": 1e-8, "gtol": 0}
        return minimize(excess, shares, jac=True, method="L-BFGS-B", bounds=Bounds(0, 1), options=options).x

    def _curvature(self, shares: Array) -> Array:
        """A typical second derivative of the cost for each control, which sets the scale of its steps.

        An unstable model has a few directions that curve far more than the rest, so this is the least of several.
        Where the cost is all but linear, it makes a typical step cross the control's range.
        """
        here, (controls, intervals) = self.measure(shares), self.gradients.shape
        assert here is not None
        slope = here.slopes[0].reshape(controls, intervals)
        inward = np.where(shares > 0.5, -1.0, 1.0).reshape(slope.shape)
        typical = np.abs(slope).mean(axis=1)
        probes = min(_PROBES, intervals)
        for control in range(controls):
            moves, changes = np.zeros((2, probes, *slope.shape))
            for i in range(probes):
                moves[i, control, i::probes] = inward[control, i::probes] / np.sqrt(len(slope[0, i::probes]))
                there = self.gradients(shares + 1e-5 * moves[i].ravel())
                changes[i] = 0 if there is None else (there.slopes[0].reshape(slope.shape) - slope) / 1e-5
            projected = moves[:, control] @ changes[:, control].T
            typical[control] = max(typical[control], np.abs(np.linalg.eigvalsh(projected + projected.T)).min() / 2)
        return np.repeat(
            np.where(typical > 0, np.maximum(typical, 1e-6 * typical.max()), typical.max() or 1), intervals
        )

    def _improve(self, shares: Array, curvature: Array, size: float) -> Array:
        """In units in which the cost is about 1 and curves about as much as a sum of squares."""
        scale, start = np.sqrt(curvature / size), self.measure(shares)
        assert start is not None
        # A schedule under which the model fails gets a high cost, from which a line search backs away.
        failed = Measure(start.values + np.append(10 * size, np.ones(len(start.values) - 1)), 0 * start.slopes)

        def at(x: Array) -> Measure:
            return self.measure(np.clip(x / scale, 0, 1)) or failed

        def cost(x: Array) -> tuple[float, Array]:
            found = at(x)
            return (found.values[0] - start.values[0]) / size, found.slopes[0] / size / scale

        if len(start.values) == 1:
            how = {
                "method": "L-BFGS-B",
                "options": {"maxiter": _MOST_ITERATIONS, "ftol": 1e-12, "gtol": 0, "maxcor": 30},
            }
        else:
            kept = {"type": "ineq", "fun": lambda x: -at(x).values[1:], "jac": lambda x: -at(x).slopes[1:] / scale}
            how = {"method": "SLSQP", "constraints": kept, "options": {"maxiter": _MOST_ITERATIONS, "ftol": 1e-9}}
        result = minimize(cost, shares * scale, jac=True, bounds=Bounds(0, scale), **how)
        found = np.clip(result.x / scale, 0, 1)
        return np.where(np.abs(found - 0.5) > 0.5 - 1e-11, found.round(), found)

    def _promise(self, shares: Array, curvature: Array) -> float:
        """An upper bound, by duality, on the gain from the best step that keeps the linearised budgets and limits."""
        found = self.measure(shares)
        assert found is not None
        slope, root = found.slopes[0], np.sqrt(curvature)
        near = np.flatnonzero(found.values[1:] > -1e-4) + 1
        slack, normals = np.maximum(-found.values[near], 0), found.slopes[near]
        paid = 0.0
        if len(near):
            # Any prices give a bound. The tightest cancel as much of the slope as the bounds do not.
            stopped = np.flatnonzero(np.abs(shares - 0.5) > 0.5 - 1e-9)
            walls = np.zeros((len(stopped), len(shares)))
            walls[np.arange(len(stopped)), stopped] = np.sign(shares[stopped] - 0.5)
            columns = np.vstack([normals / root, walls])
            lengths = np.maximum(np.linalg.norm(columns, axis=1), 1e-300)
            # One more row discourages a price on what has room to spare.
            spare = 100 * np.append(slack, np.zeros(len(walls))) / lengths
            matrix, target = np.vstack([columns.T / lengths, spare]), np.append(-slope / root, 0)
            with suppress(RuntimeError):
                prices = (nnls(matrix, target, maxiter=30 * len(columns))[0] / lengths)[: len(near)]
                slope, paid = slope + prices @ normals, prices @ slack
        move = np.clip(-slope / curvature, -shares, 1 - shares)
        return float(paid - slope @ move - curvature @ move**2 / 2)
