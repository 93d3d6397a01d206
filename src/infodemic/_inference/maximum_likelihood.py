"""From a study to a fit."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from infodemic._data import Series
from infodemic._errors import InputError, listing, warn
from infodemic._inference.clock import Clock
from infodemic._inference.intervals import Intervals, intervals
from infodemic._inference.noise import Array, Noise
from infodemic._inference.observations import Observed, observe
from infodemic._inference.problem import Problem
from infodemic._inference.result import Estimate, Fit
from infodemic._inference.search import Solution, maximise
from infodemic._inference.study import Study
from infodemic._inference.unknowns import Unknowns
from infodemic._model.checks import POPULATION
from infodemic._simulation.options import with_population

_CHI_SQUARED_95 = 3.84


def pose(study: Study, data: Mapping[str, Series]) -> tuple[Problem, Clock]:
    """The problem that a resolved study sets."""
    estimate = study.estimate or ()
    model, population = with_population(study.model, study.population)
    noise = {name: source.noise for name, source in study.data.items()}
    in_people = population is not None or POPULATION in estimate
    observed, clock = observe(model, data, noise, (study.from_, study.to), in_people=in_people)
    if population is None and POPULATION in estimate:
        population = 2 * max(one.value.sum() if (one.since < one.time).any() else one.value.max() for one in observed)
    varying = {name: study.level_times(name, observed, clock) for name in study.varying or ()}
    unknowns = Unknowns(model, estimate, varying, population)
    count, needed = sum(len(one.value) for one in observed), len(estimate) + len(varying) + 1
    if count < needed:
        raise InputError(f"{count} observations cannot fix {needed - 1} unknowns and their noise. Estimate fewer.")
    return Problem(unknowns, observed, population), clock


def maximum_likelihood(study: Study, data: Mapping[str, Series], workers: int | None) -> Fit:
    problem, clock = pose(study, data)
    unknowns, observed = problem.unknowns, problem.observed
    optima = maximise(problem, study.starts, study.drift, np.random.default_rng(study.seed), workers)
    best, spread = optima[0], intervals(problem, optima[0], workers)
    values = unknowns.natural(best.point)
    means = [mean[0] for mean in problem.predict(values[None])]
    series = list(zip(observed, best.noises, means, strict=True))
    curves = {one.name: _curve(one, noise, mean, clock) for one, noise, mean in series}
    log_likelihood = sum(float(noise.log_likelihood(mean)) for _, noise, mean in series)
    estimates = {
        item.name: Estimate(float(values[i]), float(spread.low[i]), float(spread.high[i]), i not in spread.unidentified)
        for i, item in enumerate(unknowns.items)
        if item.time is None
    }
    varying = {}
    for name in unknowns.varying:
        rows = unknowns.levels(name)
        times = np.array([unknowns.items[i].time for i in rows])
        varying[name] = _table(clock, times, value=values[rows], low=spread.low[rows], high=spread.high[rows])
    doubts = (*_doubts_about_estimates(unknowns, optima, spread), *_doubts_about_curves(curves))
    for doubt in doubts:
        warn(doubt)
    return Fit(
        model=unknowns.fitted(values),
        estimates=estimates,
        varying=varying,
        curves=curves,
        noise={one.name: {"kind": noise.name, **noise.settings} for one, noise, _ in series},
        relative_error={name: _relative_error(curve) for name, curve in curves.items()},
        log_likelihood=log_likelihood,
        aic=2 * (spread.freedom + sum(noise.freedom for noise in best.noises) - log_likelihood),
        converged=best.converged,
        origin=clock.origin,
        population=estimates[POPULATION].value if POPULATION in estimates else study.population,
        notes=tuple(_notes(observed, best, spread)),
        warnings=doubts,
        _study=study,
    )


def _table(clock: Clock, times: Array, **columns: Array) -> pd.DataFrame:
    return pd.DataFrame({"time": times, **({} if clock.origin is None else {"date": clock.date(times)}), **columns})


def _curve(one: Observed, noise: Noise, mean: Array, clock: Clock) -> pd.DataFrame:
    return _table(
        clock,
        one.time,
        since=one.since,
        observed=one.value,
        fitted=noise.expected(mean),
        trend=mean,
        low=noise.quantile(mean, 0.025),
        high=noise.quantile(mean, 0.975),
    )


def _relative_error(curve: pd.DataFrame) -> float:
    return float(np.linalg.norm(curve["fitted"] - curve["observed"]) / (np.linalg.norm(curve["observed"]) or 1))


def _notes(observed: Sequence[Observed], best: Solution, spread: Intervals) -> Iterator[str]:
    for one in observed:
        yield from (f"{one.name}: {note}" for note in one.notes)
    for name, rho in spread.autocorrelation.items():
        yield (
            f"{name}: Residuals are correlated from one time to the next ({rho:.2f}), so the model misses some "
            "structure. The intervals are widened for it, and remain approximate."
        )
    for name, drift in best.drifts.items():
        yield f"{name}: Neighbouring levels are smoothed with a drift of {drift:.2g}."


def _doubts_about_estimates(unknowns: Unknowns, optima: Sequence[Solution], spread: Intervals) -> Iterator[str]:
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


def _doubts_about_curves(curves: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    for name, curve in curves.items():
        observed = curve["observed"].to_numpy()
        if np.abs(curve["fitted"] - observed).sum() > 1.05 * np.abs(observed - np.median(observed)).sum() > 0:
            yield f"the model follows '{name}' worse than a constant would. Look at the figure before using this fit."
