"""A fit's uncertainty as whole sets of values, so that whatever is computed from them is paired.

Within the data a run follows the drawn levels of each step function. Beyond the data the last level holds.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from infodemic._engine.integrator import Steps
from infodemic._errors import listing
from infodemic._inference.noise import Array
from infodemic._inference.result import Fit
from infodemic._inference.uncertainty.intervals import Intervals
from infodemic._inference.uncertainty.plausible import plausible_values
from infodemic._model.checks import POPULATION
from infodemic._model.model import Model

KEPT = 400
_FEWEST = 20


@dataclass(frozen=True, eq=False)
class Draws:
    """`count` sets of values. The first is the best fit, and the others, if any, give intervals.

    Run them all with `Integrator(model, ..., stepped=draws.steps).run(draws.values, draws.steps)`.
    """

    count: int = 1
    values: Mapping[str, Array] = field(default_factory=dict)  # at time 0
    steps: Mapping[str, Steps] = field(default_factory=dict)  # later levels, each an array over the draws
    source: str = ""  # "posterior" or "likelihood"
    doubts: tuple[str, ...] = ()  # what the draws leave out

    def take(self, rows: Any) -> "Draws":
        """Those that an array of indices or a slice picks."""
        values = {name: value[rows] for name, value in self.values.items()}
        steps = {name: [(time, level[rows]) for time, level in pairs] for name, pairs in self.steps.items()}
        return Draws(len(np.arange(self.count)[rows]), values, steps, self.source, self.doubts)

    def without(self, names: Any) -> "Draws":
        """With `names` left at the model's own values."""
        values = {name: value for name, value in self.values.items() if name not in names}
        steps = {name: pairs for name, pairs in self.steps.items() if name not in names}
        return Draws(self.count, values, steps, self.source, self.doubts)

    def applied(self, model: Model, row: int) -> Model:
        """`model` with the values of one draw."""
        settings: dict[str, Any] = {}
        for name, value in self.values.items():
            if name in model.parameters:
                drawn = [(time, level[row]) for time, level in self.steps.get(name, ())]
                later = drawn if name in self.steps else model.parameters[name].steps
                settings[name] = {0.0: float(value[row]), **{time: float(level) for time, level in later}}
            elif name in model.states:
                settings[name] = float(value[row])
        return model.with_values(**settings)

    def population(self, row: int, otherwise: float | None) -> float | None:
        return float(self.values[POPULATION][row]) if POPULATION in self.values else otherwise


def draws_of(fit: Fit, count: int, rng: np.random.Generator) -> Draws:
    """The best fit, and then up to `count` of the draws that it keeps."""
    kept = min(map(len, fit._draws.values()), default=0)
    rows = np.sort(rng.permutation(kept)[:count])
    best = {**fit.model._values({}), **({POPULATION: fit.population} if fit.population else {})}
    values, steps = {}, {}
    for name, drawn in fit._draws.items():
        values[name] = np.append(best[name], drawn[rows] if drawn.ndim == 1 else drawn[rows, 0])
        if drawn.ndim == 2:
            levels = enumerate(fit.model.parameters[name].steps, 1)
            steps[name] = [(time, np.append(level, drawn[rows, i])) for i, (time, level) in levels]
    return Draws(1 + len(rows), values, steps, "likelihood" if fit.posterior is None else "posterior", fit._draw_doubts)


def draws_to_keep(spread: Intervals, sampled: Array | None, seed: int) -> tuple[dict[str, Array], tuple[str, ...]]:
    """What a fit keeps, from the posterior if that was `sampled`: arrays [draw] or [draw, level], and doubts."""
    unknowns, rng = spread.surface.problem.unknowns, np.random.default_rng([seed, 2])
    rows = plausible_values(spread, KEPT, rng) if sampled is None else rng.permutation(sampled)[:KEPT]
    doubts = []
    if lost := dict.fromkeys(unknowns.items[i].name for i in spread.unidentified):
        how = "cover only a part of what the data allow" if sampled is None else "rest on the prior"
        doubts.append(f"the fit could not identify {listing(lost)}, so intervals that depend on that {how}.")
    if sampled is None and len(rows) < 0.9 * KEPT:
        effect = "the intervals may be too narrow" if len(rows) >= _FEWEST else "there are no intervals"
        doubts.append(
            f"only {len(rows)} of {KEPT} draws from the likelihood's curvature fit the data, so {effect}. "
            "Fit again with --posterior."
        )
        rows = rows if len(rows) >= _FEWEST else rows[:0]
    if sampled is None and len(rows) and (short := _falling_short(spread, rows)):
        doubts.append(
            f"draws from the likelihood's curvature cover under half of one side of the interval of {listing(short)}, "
            "so the intervals may be too narrow. Fit again with --posterior."
        )
    changed, _ = unknowns.assign(rows)
    kept = {name: np.array(np.broadcast_to(value, len(rows))) for name, value in changed.items()}
    return kept | {name: rows[:, unknowns.levels(name)] for name in unknowns.varying}, tuple(doubts)


def _falling_short(spread: Intervals, rows: Array) -> list[str]:
    """The constants whose profile reaches much further than their draws."""
    unknowns = spread.surface.problem.unknowns
    best = unknowns.natural(spread.surface.solution.point)
    allowed = np.abs(np.array([spread.low, spread.high]) - best)
    reached = np.abs(np.quantile(rows, [0.025, 0.975], axis=0) - best)
    short = ((reached < allowed / 2) & (allowed > allowed.sum(axis=0) / 10)).any(axis=0) | np.isinf(allowed).any(axis=0)
    return [unknowns.items[i].name for i in spread.profiles if short[i] and i not in spread.unidentified]
