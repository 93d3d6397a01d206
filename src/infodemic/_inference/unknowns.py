"""What a fit estimates, as one vector on a scale that suits an optimiser."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from infodemic._engine.integrator import Steps
from infodemic._errors import InputError
from infodemic._inference.noise import Array
from infodemic._model.checks import POPULATION
from infodemic._model.model import Model, unknown_value

MAX_UNKNOWNS = 500


@dataclass(frozen=True)
class Unknown:
    """A value x is searched for as asinh(x / unit): like its logarithm, but able to reach 0 and pass it."""

    name: str
    start: float
    low: float
    high: float
    unit: float
    time: float | None = None  # when this level of a step function begins


class Unknowns:
    def __init__(
        self,
        model: Model,
        estimate: Sequence[str],
        varying: Mapping[str, Sequence[float]],
        population: float | None,
    ) -> None:
        """`varying` gives, for each step function, the times at which its levels begin."""
        self.model, self.varying = model, list(varying)
        self.donors = _donors(model, estimate)
        self.items = [self._constant(name, population) for name in estimate]
        for name, times in varying.items():
            levels = dict(model.parameters[name].steps)
            self.items += [_parameter(model, name, levels.get(time), time) for time in times]
        if len(self.items) > MAX_UNKNOWNS:
            raise InputError(f"{len(self.items)} unknowns are more than the limit of {MAX_UNKNOWNS}. Raise --every.")
        self.unit = np.array([item.unit for item in self.items])
        self.start, self.low, self.high = (
            self.search(np.array([getattr(item, field) for item in self.items])) for field in ("start", "low", "high")
        )

    def _constant(self, name: str, population: float | None) -> Unknown:
        model = self.model
        if name in model.parameters:
            return _parameter(model, name)
        if name == POPULATION and name not in model.states:
            assert population is not None
            return Unknown(name, population, 0, math.inf, population / 1000)
        if name not in model.states:
            raise InputError(f"cannot estimate: {unknown_value(model, name)}")
        start = model.initial[name]
        if name in model.variables:
            return Unknown(name, start, -math.inf, math.inf, abs(start) / 10 or 1)
        layer = model._layer_of[name]
        total = sum(model.initial[member] for member in model.layers[layer]) or 1
        return Unknown(name, start or total / 1000, 0, total if layer in self.donors else math.inf, total * 1e-10)

    def search(self, values: Array) -> Array:
        return np.arcsinh(values / self.unit)

    def natural(self, points: Array) -> Array:
        return self.unit * np.sinh(np.clip(points, -100, 100))

    def levels(self, name: str) -> list[int]:
        return [i for i, item in enumerate(self.items) if item.name == name]

    def assign(self, values: Array) -> tuple[dict[str, Any], dict[str, Steps]]:
        """What the integrator needs for `values`, whose last axis runs over the unknowns."""
        changed: dict[str, Any] = {}
        steps: dict[str, list[tuple[float, Any]]] = {name: [] for name in self.varying}
        for i, item in enumerate(self.items):
            if item.time:
                steps[item.name].append((item.time, values[..., i]))
            else:
                changed[item.name] = values[..., i]
        start, initial = self.model._values(changed), self.model.initial
        for layer, donor in self.donors.items():
            others = [name for name in self.model.layers[layer] if name != donor]
            changed[donor] = initial[donor] + sum(initial[name] - start[name] for name in others)
        return changed, dict(steps)

    def fitted(self, values: Array) -> Model:
        changed, steps = self.assign(values)
        settings: dict[str, Any] = {name: float(value) for name, value in changed.items()}
        for name, pairs in {**{k: p.steps for k, p in self.model.parameters.items() if k in changed}, **steps}.items():
            settings[name] = {0.0: settings[name], **{time: float(value) for time, value in pairs}}
        known = {*self.model.parameters, *self.model.states}
        return self.model.with_values(**{name: value for name, value in settings.items() if name in known})


def _parameter(model: Model, name: str, start: float | None = None, time: float | None = None) -> Unknown:
    """Without declared bounds a parameter keeps to 0 and above, unless it starts below."""
    parameter = model.parameters[name]
    low, high = parameter.bounds or (0 if parameter.value >= 0 else -math.inf, math.inf)
    typical = abs(min(max(parameter.value, low), high)) or min(1, (high - low) / 10)
    start = min(max(parameter.value if start is None else start, low), high)
    if start == low == 0:
        start = typical / 10
    return Unknown(name, start, low, high, typical / (10 if low < 0 or not parameter.value else 1000), time)


def _donors(model: Model, estimate: Sequence[str]) -> dict[str, str]:
    """For each layer with an estimated start, the largest compartment, which keeps the layer's total fixed."""
    donors, initial = {}, model.initial
    for layer, members in model.layers.items():
        largest = max(members, key=initial.__getitem__)
        if members.keys() & set(estimate) and largest not in estimate and not isinstance(members[largest], str):
            donors[layer] = largest
    return donors
