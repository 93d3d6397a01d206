"""Sobol indices and partial rank correlations over ranges of values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from infodemic._control.sensitivity.inputs import Range, varied
from infodemic._engine.integrator import Array
from infodemic._inference.draws import Draws
from infodemic._model.model import Model

FIT = "(the fit)"


def _problem(count: int) -> dict[str, Any]:
    return {"num_vars": count, "names": [f"x{i}" for i in range(count)], "bounds": [[0.0, 1.0]] * count}


def design(method: str, count: int, samples: int, seed: int) -> Array:
    """Points in the unit cube, [run, input]."""
    from SALib.sample import sobol

    if method == "prcc":
        return stats.qmc.LatinHypercube(count, seed=seed).random(samples)
    return sobol.sample(_problem(count), samples, calc_second_order=False, seed=seed)


def values_at(model: Model, draws: Draws, ranges: Mapping[str, Range], points: Array) -> Draws:
    """A column beyond the ranges picks one of the fit's draws, so that those keep their correlations."""
    drawn = points.shape[1] > len(ranges)
    rows = 1 + (points[:, -1] * (draws.count - 1)).astype(int) if drawn else np.zeros(len(points), dtype=int)
    chosen = {k: each.low + (each.high - each.low) * u for (k, each), u in zip(ranges.items(), points.T, strict=False)}
    factors = {name: value for name, value in chosen.items() if ranges[name].relative}
    return varied(model, draws.take(rows), factors, {k: v for k, v in chosen.items() if k not in factors})


def sobol_indices(points: Array, outcome: Array, seed: int) -> dict[str, Array]:
    """Total and first-order indices, with bootstrap intervals."""
    from SALib.analyze import sobol

    # SALib takes a seed of 0 for none.
    found = sobol.analyze(_problem(points.shape[1]), outcome, calc_second_order=False, seed=seed % 2**31 + 1)
    columns: dict[str, Array] = {}
    for names, key in (("value", "low", "high"), "ST"), (("first", "first_low", "first_high"), "S1"):
        value, reach = found[key], found[f"{key}_conf"]
        columns |= dict(zip(names, (value, value - reach, value + reach), strict=True))
    return columns


@np.errstate(all="ignore")
def rank_correlations(points: Array, outcome: Array) -> dict[str, Array]:
    """Each input's with the outcome, once the others' ranks are regressed out; intervals by Fisher's z."""
    ranks = stats.rankdata(np.column_stack([points, outcome]), axis=0)
    count = points.shape[1]
    # The ridge keeps an outcome that one input decides outright from making the matrix singular.
    precision = np.linalg.inv(np.corrcoef(ranks, rowvar=False) + 1e-12 * np.eye(count + 1))
    value = np.clip(-precision[:-1, -1] / np.sqrt(np.diag(precision)[:-1] * precision[-1, -1]), -1, 1)
    reach = stats.norm.ppf(0.975) * np.sqrt(1.06 / (len(points) - count - 2))  # 1.06 is Fieller's, for ranks
    return {"value": value, "low": np.tanh(np.arctanh(value) - reach), "high": np.tanh(np.arctanh(value) + reach)}
