"""The one call that runs a model."""

import xarray as xr
from numpy.typing import ArrayLike

from infodemic._catalog import ModelLike, load
from infodemic._engine.integrator import ATOL, RTOL
from infodemic._errors import InputError, suggestion
from infodemic._simulation import ode
from infodemic._simulation.options import output_times, provenance, with_population

METHODS = ("ode",)


def simulate(
    model: ModelLike,
    *,
    until: float | None = None,
    step: float | None = None,
    times: ArrayLike | None = None,
    method: str = "ode",
    population: float | None = None,
    joint: bool = False,
    rtol: float = RTOL,
    atol: float = ATOL,
) -> xr.Dataset:
    """Run a model from time 0, and give its states and observables along the dimension "time".

    Give `until`, with `step` between outputs if you like, or list the `times`. At the moment of an event the
    output is the value after it. `population` is how many people a layer's initial total stands for.
    `joint` tracks every combination of the layers. Raises ComputationError if the run cannot be finished.
    """
    if method not in METHODS:
        raise InputError(f"there is no method '{method}'. {suggestion(str(method), METHODS)}")
    model, population = with_population(load(model), population)
    model = model._as_joint() if joint else model
    grid = output_times(until, step, times)
    values = ode.solve(model, grid, population, rtol, atol)
    return xr.Dataset(
        {name: ("time", value) for name, value in values.items()},
        coords={"time": ("time", grid, {"unit": model.time_unit} if model.time_unit else {})},
        attrs=provenance(model, method=method, population=population, rtol=rtol, atol=atol),
    )
