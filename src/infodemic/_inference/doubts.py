"""What a fit's reader must be told: notes on what was done, and warnings of what makes it doubtful."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from infodemic._errors import listing
from infodemic._inference.noise import LogitNormal, Normal
from infodemic._inference.observations import Observed
from infodemic._inference.problem import Problem
from infodemic._inference.search import Solution
from infodemic._inference.uncertainty.diagnostics import LEAST_ESS, MOST_R_HAT, is_poor
from infodemic._inference.uncertainty.intervals import Intervals
from infodemic._inference.unknowns import Unknowns

_CHI_SQUARED_95 = 3.84
_LARGE_ERROR = 0.4


def notes_on(problem: Problem, best: Solution, spread: Intervals) -> Iterator[str]:
    for one in problem.observed:
        yield from (f"{one.name}: {note}" for note in one.notes)
    for name, rho in spread.autocorrelation.items():
        yield (
            f"{name}: Residuals are correlated from one time to the next ({rho:.2f}), so the model misses some "
            "structure. The intervals are widened for it, and remain approximate."
        )
    for name, drift in best.drifts.items():
        yield f"{name}: Neighbouring levels are smoothed with a drift of {drift:.2g}."
    for i, sides in spread.profiles.items():
        item = problem.unknowns.items[i]
        for side, word, bound in zip(sides, ("lower", "upper"), (item.low, item.high), strict=True):
            if np.isinf(side.end) and i not in spread.unidentified:
                yield f"{item.name}: The data set no {word} limit; the interval ends at its bound, {bound:g}."
    for direction in spread.flat:
        if len(names := dict.fromkeys(problem.unknowns.items[i].name for i in np.flatnonzero(direction))) > 1:
            yield f"{listing(names)}: The data tell only of a combination of these."


def doubts_about_estimates(unknowns: Unknowns, optima: Sequence[Solution], spread: Intervals) -> Iterator[str]:
    best, items = optima[0], unknowns.items
    if not best.converged:
        yield "the search did not converge, so these may not be the best values. Estimate fewer, or start nearer."
    if lost := dict.fromkeys(items[i].name for i in spread.unidentified):
        yield (
            f"the data cannot identify {listing(lost)}: other values fit as well, and the interval given is the "
            "whole range. Fix one with --set and leave it out of --estimate, or add a series."
        )
    if rough := [items[i].name for i, sides in spread.profiles.items() if not all(side.settled for side in sides)]:
        yield f"the profile likelihood could not be followed to its end for {listing(rough)}: the interval is rough."
    on_bound = np.minimum(best.point - unknowns.low, unknowns.high - best.point) < 1e-3
    if pinned := dict.fromkeys(items[i].name for i in np.flatnonzero(on_bound) if items[i].name not in lost):
        yield f"the estimate lies on a bound for {listing(pinned)}, so the intervals are approximate."
    constants = np.array([item.time is None for item in items])
    for rival in optima[1:]:
        values = unknowns.natural(rival.point)
        outside = constants & ((values < spread.low) | (values > spread.high))
        if rival.cost - best.cost < _CHI_SQUARED_95 and outside.any():
            there = listing(f"{items[i].name} = {values[i]:.4g}" for i in np.flatnonzero(outside))
            yield f"a second optimum fits about as well, outside the intervals: {there}."


def doubts_about_curves(curves: Mapping[str, pd.DataFrame], errors: Mapping[str, float]) -> Iterator[str]:
    for name, curve in curves.items():
        observed = curve["observed"].to_numpy()
        if np.abs(curve["fitted"] - observed).sum() > 1.05 * np.abs(observed - np.median(observed)).sum() > 0:
            yield f"the model follows '{name}' worse than a constant would. Look at the figure before using this fit."
        elif errors[name] ** 2 - _counting_error(curve) ** 2 > _LARGE_ERROR**2:
            yield (
                f"the relative error in '{name}' is {errors[name]:.0%}, which is very large. Look at the figure: if "
                "reports are erratic, fit weekly sums; if the trend is missed, try --varying or a shorter span."
            )


def doubts_about_edges(observed: Sequence[Observed], curves: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    """Such a value is all but impossible under the noise, whose size then grows to cover it."""
    for one in observed:
        edges = () if type(one.noise) is Normal else (0, 1) if isinstance(one.noise, LogitNormal) else (0,)
        trend = curves[one.name]["trend"].to_numpy()
        for i in np.flatnonzero(np.isin(trend, edges) & (one.value != trend))[:1]:
            yield (
                f"the model's {one.name} is exactly {trend[i]:g} at t = {one.time[i]:g}, where the data have "
                f"{one.value[i]:g}. That distorts the fit, since {one.noise.name} noise cannot explain it. Estimate "
                f"the initial values, start later with --from, or give --noise {one.name}=normal."
            )


def _counting_error(curve: pd.DataFrame) -> float:
    """The relative error that Poisson counts would have about a perfect model, which is large if they are small."""
    counts = curve["observed"][curve["since"] < curve["time"]].to_numpy()
    return float(np.sqrt(np.abs(counts).sum()) / np.linalg.norm(counts)) if counts.any() and counts.max() >= 1 else 0.0


def doubts_about_chains(diagnostics: pd.DataFrame) -> Iterator[str]:
    if poor := [name for name, found in diagnostics.to_dict("index").items() if is_poor(found)]:
        yield (
            f"the chains have not settled for {listing(poor, 6)}: R-hat reaches {diagnostics['r_hat'].max():.3f} "
            f"(good: {MOST_R_HAT}) and the effective sample size falls to "
            f"{diagnostics[['ess_bulk', 'ess_tail']].min(axis=None):.0f} (good: {LEAST_ESS}), so the intervals may be "
            "too narrow. Raise --steps, give priors, or estimate fewer."
        )
