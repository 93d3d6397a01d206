"""Whether a fit knows anything of the misinformation that its counterfactual removes."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from infodemic._control.burden import burden_of
from infodemic._control.scenarios.counterfactual import without_misinformation
from infodemic._inference.observations import SOME_TIME, measured
from infodemic._inference.result import Fit
from infodemic._model.algebra import evaluate
from infodemic._model.equations import tally
from infodemic._model.expression import Expr, names_in
from infodemic._model.model import Model


def misinformation_is_assumed(fit: Fit) -> bool:
    """Whether the model has misinformation, of which no series was observed and no value estimated."""
    model = fit.model
    burden = burden_of(model, None)
    if (absent := without_misinformation(model, burden)) is None:
        return False
    layers = {model._layer_of.get(name) for name in absent.places} - {burden.layer, None}
    states = {*absent.places, *(name for name, layer in model._layer_of.items() if layer in layers)}
    flows = {name for name, flow in model.flows.items() if layers & set(map(model._layer_of.get, flow.sources))}
    counted = set(map(tally, flows.union(absent.flows)))
    busy = model._values({})
    for members in model.layers.values():
        busy |= dict.fromkeys(members, (sum(busy[name] for name in members) or 1.0) / len(members))
    busy |= {name: busy[name] or 0.5 for name in absent.places}
    calm = busy | absent.start(busy)
    for series in (measured(model, name, in_people=False) for name in fit.curves):
        if set(names_in(series)) & (counted | states - absent.places.keys()) or _differ(model, [series], busy, calm):
            return False

    def acts(name: str, within: Model, values: dict[str, Any]) -> bool:
        return _differ(within, within._equations.rates.values(), values, values | {name: 1.1 * values[name] + 0.01})

    without = absent.equations_of(model)
    return not any(
        name in states or (name in model.parameters and acts(name, model, busy) and not acts(name, without, calm))
        for name in (*fit.estimates, *fit.varying)
    )


def _differ(model: Model, exprs: Iterable[Expr], first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    exprs, others = list(exprs), dict.fromkeys(map(tally, model.flows), 1.0) | {"t": SOME_TIME}
    one, other = (evaluate(exprs, others | model._equations.values(model, values)) for values in (first, second))
    return not np.allclose(one, other, rtol=1e-9, atol=1e-300, equal_nan=True)
