"""One model run at every point of a grid."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from infodemic._catalog import ModelLike, load
from infodemic._engine.integrator import ATOL, RTOL, Array, Integrator, in_threads
from infodemic._errors import InputError, warn
from infodemic._model.model import Model, unknown_value
from infodemic._simulation.by_stratum import with_strata
from infodemic._simulation.ode import reported
from infodemic._simulation.options import (
    check_size,
    numbers,
    output_times,
    positive,
    provenance,
    with_population,
)

# Fixed, so that no result depends on the number of workers.
_RUNS_PER_CHUNK = 2500
_VALUES_PER_CHUNK = 1_000_000
_RUNS_WORTH_UNROLLING = 2000


def sweep(
    model: ModelLike,
    *,
    vary: Mapping[str, ArrayLike],
    until: float | None = None,
    step: float | None = None,
    times: ArrayLike | None = None,
    population: float | None = None,
    joint: bool = False,
    rtol: float = RTOL,
    atol: float = ATOL,
    workers: int | None = None,
    network: Any = None,
    correlated: bool = False,
) -> xr.Dataset:
    """Run a model for every combination of the parameters and initial values in `vary`.

    The result has a dimension for each, and holds the values at `until`; with `step` or `times` it has a
    "time" dimension too. A varied state X gives the dimension "X_initial". A run that fails is NaN, is marked
    in the coordinate "failed", and draws one warning. `workers` is the number of threads, by default all.
    With a `network`, the runs are those of the degree mean field.
    """
    model, population = with_population(load(model), population)
    model = model._as_joint() if joint else model
    final = step is None and times is None and until is not None
    grid = np.array([positive("until", until)]) if final else output_times(until, step, times)
    axes = _axes(model, vary)
    shape = tuple(map(len, axes.values()))
    count = math.prod(shape)
    check_size([count, len(grid), len(reported(model))], "Sweep fewer points, or ask for fewer times.")
    integrator: Any
    if network is not None:
        from infodemic._simulation.mean_field import Solver  # it would slow the start of every other sweep

        integrator = Solver(model, grid, population, (rtol, atol), network, correlated, axes)
    elif correlated:
        raise InputError("correlated (--correlated) applies to a network. Give one, or leave it out.")
    else:
        many = count >= _RUNS_WORTH_UNROLLING
        integrator = Integrator(model, reported(model), grid, population=population, rtol=rtol, atol=atol, many=many)
    wanted, method = integrator.wanted, "ode" if network is None else "mean-field"
    values = {name: np.empty((count, len(grid))) for name in wanted}
    failed = np.zeros(count, dtype=bool)
    size = max(8, min(_RUNS_PER_CHUNK, count // 4, _VALUES_PER_CHUNK // (len(grid) * len(wanted))))

    def run_chunk(first: int, interrupted: Callable[[], bool]) -> str:
        places = np.unravel_index(np.arange(first, min(first + size, count)), shape)
        changed = {name: axis[place] for (name, axis), place in zip(axes.items(), places, strict=True)}
        runs = integrator.run(changed, interrupted=interrupted)
        for name, value in runs.values.items():
            values[name][first : first + size] = value
        if not runs.failures:
            return ""
        failed[[first + run for run in runs.failures]] = True
        run = min(runs.failures)
        return f"with {', '.join(f'{k} = {v[run]:g}' for k, v in changed.items())}, {runs.failures[run]}"

    reasons = [reason for reason in in_threads(run_chunk, range(0, count, size), workers) if reason]
    if reasons:
        warn(f"{failed.sum()} of {count} runs failed, and are NaN and marked in 'failed'. The first: {reasons[0]}")
    taken = {*wanted, "time", "failed"}
    coordinates = {f"{name}_initial" if name in taken else name: axis for name, axis in axes.items()}
    dims, full = ([*coordinates], shape) if final else ([*coordinates, "time"], (*shape, len(grid)))
    marker = "failed" if "failed" not in wanted else "run failed"
    result = xr.Dataset(
        {name: (dims, value.reshape(full)) for name, value in values.items()},
        coords={
            **coordinates,
            "time": grid[0] if final else grid,
            marker: ([*coordinates], failed.reshape(shape)),
        },
        attrs=provenance(model, method=method, population=population, rtol=rtol, atol=atol),
    )
    return with_strata(model, result)


def _axes(model: Model, vary: Mapping[str, ArrayLike]) -> dict[str, Array]:
    if not isinstance(vary, Mapping) or not vary:
        raise InputError('say what to vary, as in --vary beta=0.1:0.5:20 or vary={"beta": [0.1, 0.2]}.')
    axes = {}
    for name, values in vary.items():
        if name not in model.parameters and name not in model.states:
            raise InputError(unknown_value(model, str(name)))
        axes[name] = numbers(f"vary {name}", values)
        if name in model._layer_of and axes[name].min() < 0:
            raise InputError(f"vary {name}: a compartment cannot start at {axes[name].min():g}. Make it 0 or more.")
    return axes
