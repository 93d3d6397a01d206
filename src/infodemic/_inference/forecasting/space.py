"""All that a filter is unsure of, as one vector whose coordinates can be taken as normal."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from infodemic._inference.forecasting.reports import Reports
from infodemic._inference.forecasting.stepper import Stepper
from infodemic._inference.noise import Array
from infodemic._inference.observations import bounded_variables, members_by_layer
from infodemic._inference.unknowns import Unknowns
from infodemic._model.expression import names_in
from infodemic._model.model import Model
from infodemic._model.people import initial_total

_PARAMETER_SD = 0.7  # before any data, in the logarithm
_WIDEST_SEED = 6.0
_NUDGE = 1e-4


class Space:
    """The model's quantities, then a trend for each drifting parameter, offsets of reporting, and the usual tilt."""

    def __init__(
        self,
        unknowns: Unknowns,
        stepper: Stepper,
        varying: Sequence[str],
        series: Sequence[Reports],
        population: float | None,
    ) -> None:
        model, equations = unknowns.model, unknowns.model._equations
        points = unknowns.start + _NUDGE * np.eye(len(unknowns.items) + 1, len(unknowns.items), -1)
        starts = equations.values(model, unknowns.assign(unknowns.natural(points))[0], population)
        starts = {name: np.broadcast_to(value, len(points)) for name, value in starts.items()}
        uncertain = [k for k, v in starts.items() if np.ptp(v) > 1e-12 * abs(v[0]) and k not in model.states]
        self.names = list(dict.fromkeys([*stepper.moving, *uncertain]))
        self.fixed = {name: float(value[0]) for name, value in starts.items() if name not in self.names}
        items = {item.name: item for item in unknowns.items if item.name not in equations.rates}
        scales: list[tuple[float, float, float]] = []
        for name in self.names:
            if name in equations.compartments:
                scales.append((1e-12 * (starts[initial_total(equations.compartments[name])][0] or 1), 0, np.inf))
            elif name in items:
                scales.append((items[name].unit, items[name].low, items[name].high))
            else:
                scales.append((abs(starts[name][0]) / 10 or 1, -np.inf, np.inf))
        self.unit, self.low, self.high = np.array(scales).T
        self.logit = np.isin(self.names, [k for k in bounded_variables(model) if 0 < starts[k][0] < 1])
        self.closed = _closed_layers(model)

        self.drifting = [self.names.index(name) for name in varying]
        self.trends = [len(self.names) + i for i in range(len(varying))]
        offset = [i for i, one in enumerate(series) if one.counted or i == 0]
        self.offsets = {i: len(self.names) + len(varying) + k for k, i in enumerate(offset)}
        self.tilt = len(self.names) + len(varying) + len(offset)
        self.size = self.tilt + 1
        signals = {i: names_in(one.expr) for i, one in enumerate(series) if i not in offset}
        self.wandering = {self.names.index(k): i for i, names in signals.items() for k in names if k in equations.rates}

        coded = np.pad(self.encode(starts), [(0, 0), (0, self.size - len(self.names))])
        root = (coded[1:] - coded[0]) / _NUDGE * _prior_sds(unknowns)[:, None]
        self.mean, self.covariance = coded[0], root.T @ root
        for i in [self.tilt, *(index for number, index in self.offsets.items() if number)]:
            self.covariance[i, i] = 1.0

    def encode(self, values: dict[str, Any]) -> Array:
        columns = np.column_stack(np.broadcast_arrays(*(values[name] for name in self.names)))
        logits = special.logit(np.clip(columns, 1e-300, 1 - 1e-15)) if self.logit.any() else 0.0
        return np.where(self.logit, logits, np.arcsinh(np.clip(columns, self.low, self.high) / self.unit))

    def decode(self, points: Array) -> dict[str, Any]:
        own = points[:, : len(self.names)]
        columns = np.clip(self.unit * np.sinh(np.clip(own, -100, 100)), self.low, self.high)
        columns[:, self.logit] = special.expit(own[:, self.logit])
        values: dict[str, Any] = self.fixed | dict(zip(self.names, columns.T, strict=True))
        for layer, members in self.closed.items():
            scale = values[initial_total(layer)] / np.maximum(sum(values[name] for name in members), 1e-300)
            values |= {name: values[name] * scale for name in members}
        return values


def _closed_layers(model: Model) -> dict[str, list[str]]:
    """Those that nobody enters or leaves, whose total a filter's corrections must therefore keep."""
    if model.joint and model._open_layers:
        return {}
    return {layer: names for layer, names in members_by_layer(model).items() if layer not in model._open_layers}


def _prior_sds(unknowns: Unknowns) -> Array:
    """The smaller a compartment starts, the less its stated size is believed."""
    model, sds = unknowns.model, []
    for item in unknowns.items:
        if layer := model._layer_of.get(item.name):
            total = sum(model.initial[name] for name in model.layers[layer]) or 1
            sds.append(float(np.clip(0.65 * np.log(total / item.start), 1, _WIDEST_SEED)))
        elif item.name in model.parameters:
            sds.append(_PARAMETER_SD)
        else:
            sds.append(2.0)
    return np.array(sds)
