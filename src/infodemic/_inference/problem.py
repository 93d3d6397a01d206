"""The model's prediction of every observation, for many values of the unknowns at once."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from infodemic._engine.integrator import Integrator
from infodemic._inference.noise import Array
from infodemic._inference.observations import Observed
from infodemic._inference.unknowns import Unknowns
from infodemic._model.algebra import evaluate
from infodemic._model.equations import tally
from infodemic._model.expression import names_in, symbol

# Values that need more steps than this are far from any that fit, and are not worth the wait.
_MOST_STEPS = 1_000_000
_VALUES_AT_ONCE = 20_000_000


class Problem:
    def __init__(self, unknowns: Unknowns, observed: Sequence[Observed], population: float | None) -> None:
        self.unknowns, self.observed = unknowns, observed
        model = unknowns.model
        times = np.unique(np.concatenate([[*one.since, *one.time] for one in observed]))
        self.tallies = set(map(tally, model.flows))
        self.ends = [np.searchsorted(times, one.time) for one in observed]
        # For reduceat: each count's first output and the one after its last, in turn.
        self.spans = [
            np.column_stack([np.searchsorted(times, one.since) + 1, ends + 1]).ravel()
            for one, ends in zip(observed, self.ends, strict=True)
        ]
        wanted = {name: symbol(name) for name in names_in(*(one.expr for one in observed))}
        self.rows_at_once = max(8, _VALUES_AT_ONCE // (len(times) * (len(model.states) + len(wanted))))
        self.integrator = Integrator(
            model, wanted, times, population=population, stepped=unknowns.varying, most_steps=_MOST_STEPS
        )

    def predict(self, values: Array) -> list[Array]:
        """For rows of natural values, an array [row, observation] for each series. A failed run gives NaN."""
        parts = [self._predict(values[i : i + self.rows_at_once]) for i in range(0, len(values), self.rows_at_once)]
        return [np.concatenate(series) for series in zip(*parts, strict=True)]

    def _predict(self, values: Array) -> list[Array]:
        runs = self.integrator.run(*self.unknowns.assign(values)).values
        means = []
        for one, ends, spans in zip(self.observed, self.ends, self.spans, strict=True):
            known = {
                name: _summed(runs[name], spans) if name in self.tallies else runs[name][:, ends]
                for name in names_in(one.expr)
            }
            means.append(np.broadcast_to(evaluate([one.expr], known)[0], (len(values), len(ends))))
        return means

    def why_it_fails(self, values: Array) -> str:
        failures = self.integrator.run(*self.unknowns.assign(values[None])).failures
        return failures.get(0, "an observable is not a finite number.")


def _summed(amounts: Array, spans: NDArray[np.intp]) -> Array:
    """Every second sum is of a gap between counts. The padding lets a span end after the last output."""
    return np.add.reduceat(np.pad(amounts, [(0, 0), (0, 1)]), spans, axis=1)[:, ::2]
