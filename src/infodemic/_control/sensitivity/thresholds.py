"""Reproduction numbers, and their derivatives, as the equilibrium that each belongs to moves with the parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from infodemic._analysis.frozen import freeze
from infodemic._analysis.invasion import Threshold, thresholds
from infodemic._analysis.next_generation import NextGeneration
from infodemic._control.derivatives.linearisation import tangent
from infodemic._control.sensitivity.inputs import at_time, each_input, first_shifts
from infodemic._engine.integrator import Array
from infodemic._inference.draws import Draws
from infodemic._model.algebra import evaluate
from infodemic._model.calculus import derivative, jacobian
from infodemic._model.expression import Expr, symbol
from infodemic._model.model import Model

_NEWTON_STEPS = 30
_ENTRIES_AT_ONCE = 2_000_000


def named_thresholds(model: Model, time: float) -> dict[str, Threshold]:
    """The first of each contagion is R(name). The others are told apart by the contagions that they meet."""
    found: dict[str, Threshold] = {}
    for entry in thresholds(model, time=time):
        if not entry.value:
            continue
        name = stem = f"R({entry.contagion})"
        if name in found:
            met = [other for other, own in model.contagions.items() if any(entry.at[k] for k in own.infected)]
            name = stem = f"R({entry.contagion} with {' and '.join(met)})" if met else name
        while name in found:
            name = f"{stem} {sum(other.startswith(stem) for other in found) + 1}"
        found[name] = entry
    return found


def _stacked(exprs: Sequence[Expr], values: dict[str, Any], count: int) -> Array:
    columns = [np.broadcast_to(value, count) for value in evaluate(exprs, values)]
    return np.stack(columns, axis=-1) if columns else np.empty((count, 0))


class ThresholdOutcome:
    """One number. Its equilibrium keeps its empty compartments and its conserved totals."""

    smooth, failure = True, "its equilibrium is lost."

    def __init__(self, model: Model, name: str, entry: Threshold, time: float) -> None:
        self.model, self.names, self.time = model, [name], time
        self.generation = NextGeneration(model, entry.contagion)
        field = freeze(model, time, quiet=True).field()
        self.states, self.laws = field.states, field.laws
        self.point = np.array([entry.at[state] for state in self.states])
        self.free = np.flatnonzero(~(field.on_edge(self.point) & field.is_bounded))
        self.bounded, self.size = field.is_bounded, field.size
        self.rates = list(model._equations.rates.values())
        self.slopes_of_rates = [
            e for row in jacobian(self.rates, [symbol(self.states[i]) for i in self.free]) for e in row
        ]
        self.rows_at_once = max(1, _ENTRIES_AT_ONCE // len(self.states) ** 2)

    def values(self, draws: Draws) -> Array:
        """[row, 1], NaN where the equilibrium is lost."""
        parts = [draws.take(slice(i, i + self.rows_at_once)) for i in range(0, draws.count, self.rows_at_once)]
        return np.concatenate([self.generation.numbers(self._settled(part)[0])[0] for part in parts])[:, None]

    def slopes(self, draws: Draws, inputs: Sequence[str]) -> Array:
        """[row, input, 1]: the derivative by the logarithm of each input."""
        size = max(1, self.rows_at_once // len(inputs))
        parts = [self._slopes(draws.take(slice(i, i + size)), inputs) for i in range(0, draws.count, size)]
        return np.concatenate(parts).reshape(draws.count, len(inputs), 1)

    def _solve(self, values: dict[str, Any], misses: Array) -> tuple[Array, Array]:
        """The least move of the free states that undoes `misses` [row, rate or law], and the worst that is left."""
        count = len(misses)
        slopes = _stacked(self.slopes_of_rates, values, count).reshape(count, len(self.states), len(self.free))
        laws = np.broadcast_to(self.laws[:, self.free], (count, len(self.laws), len(self.free)))
        matrix = np.nan_to_num(np.concatenate([slopes, laws], axis=1) * self.size[self.free], posinf=0, neginf=0)
        norms = np.abs(matrix).max(axis=2, initial=0)
        norms = np.where(norms > 0, norms, 1.0)
        matrix, target = matrix / norms[..., None], (misses / norms)[..., None]
        step = -np.linalg.pinv(matrix, rcond=1e-12) @ target
        moves = np.zeros((count, len(self.states)))
        moves[:, self.free] = step[..., 0] * self.size[self.free]
        return moves, np.abs(matrix @ step + target).max(axis=(1, 2))

    @np.errstate(all="ignore")
    def _settled(self, draws: Draws) -> tuple[dict[str, Any], dict[str, Any]]:
        """All values at the equilibrium, by Newton's method from the model's own, and all values at the start."""
        start = self.model._equations.values(self.model, at_time(self.model, draws, self.time)) | {"t": self.time}
        first = _stacked(list(map(symbol, self.states)), start, draws.count)
        points = np.tile(self.point, (draws.count, 1))
        for _ in range(_NEWTON_STEPS):
            values = start | dict(zip(self.states, points.T, strict=True))
            misses = np.hstack([_stacked(self.rates, values, draws.count), (points - first) @ self.laws.T])
            moves, left = self._solve(values, misses)
            points, distance = points + moves, np.abs(moves / self.size).max(axis=1)
            if not (distance > 1e-13).any():
                break
        # Newton's method may also slip onto another equilibrium, on an edge.
        emptied = (points < 1e-9 * self.point) & self.bounded
        lost = ~((distance < 1e-9) & (left < 1e-9)) | emptied.any(axis=1)
        points[np.ix_(lost, self.free)] = np.nan
        return start | dict(zip(self.states, points.T, strict=True)), start

    @np.errstate(all="ignore")
    def _slopes(self, draws: Draws, inputs: Sequence[str]) -> Array:
        rows, along = each_input(self.model, draws, inputs)
        values, start = self._settled(rows)
        now = {**along.values, **{k: v for k, steps in along.steps.items() for time, v in steps if time <= self.time}}
        shifts = first_shifts(self.model, now, start, rows.values)
        first = np.stack([np.broadcast_to(shifts.get(name, 0.0), rows.count) for name in self.states], axis=-1)
        direction = {symbol(name): symbol(tangent(name)) for name in shifts if name not in self.states}
        values |= {tangent(name): shift for name, shift in shifts.items()}
        pushes = _stacked(derivative(self.rates, direction), values, rows.count)
        moves, left = self._solve(values, np.hstack([pushes, -first @ self.laws.T]))
        direction |= {symbol(self.states[i]): symbol(tangent(self.states[i])) for i in self.free}
        values |= {tangent(name): move for name, move in zip(self.states, moves.T, strict=True)}
        number = self.generation.numbers(values)[0]
        good = np.isfinite(number) & (left < 1e-8)
        matrices = [*self.generation.tangent, *([derivative(r, direction) for r in m] for m in self.generation.tangent)]
        new, transfer, new_shift, transfer_shift = (self.generation._at(each, values)[good] for each in matrices)
        lifetimes = np.linalg.inv(transfer)
        offspring = new @ lifetimes
        # The singular vectors of the least singular value are the left and right eigenvectors of the number.
        lefts, _, rights = np.linalg.svd(offspring - number[good, None, None] * np.eye(len(self.generation.infected)))
        shift = (new_shift - offspring @ transfer_shift) @ lifetimes
        slopes = np.full(rows.count, np.nan)
        overlap = np.sum(lefts[..., -1] * rights[:, -1], axis=1)
        slopes[good] = np.einsum("ri,rij,rj->r", lefts[..., -1], shift, rights[:, -1]) / overlap
        return slopes
