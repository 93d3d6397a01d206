"""The model without misinformation, found from its declaration."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from infodemic._control.burden import FALSEHOOD, Burden
from infodemic._control.expressions import flow_rate
from infodemic._control.variants import with_formulas
from infodemic._errors import listing
from infodemic._model.algebra import add, evaluate
from infodemic._model.expression import ZERO, symbol, walk
from infodemic._model.model import Model
from infodemic._model.parser import PEOPLE_FUNCTIONS
from infodemic._model.parts import Table

NO_MISINFORMATION = "no misinformation"
CAUTION = "the model's counterfactual, not a measured cause"


@dataclass(frozen=True)
class Counterfactual:
    """`places` says where the people of each misinformed state are instead. Nobody passes through `flows`."""

    places: Mapping[str, str | None]
    flows: tuple[str, ...]
    reason: str = ""

    @property
    def text(self) -> str:
        return f"{CAUTION}: nobody is ever in {listing(self.places, 4)}{self.reason}"

    def start(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The initial values that differ from `values`."""
        moved: dict[str, Any] = {}
        for state, place in self.places.items():
            moved[state] = 0 * values[state]
            if place is not None:
                moved[place] = moved.get(place, values[place]) + values[state]
        return moved

    def equations_of(self, model: Model) -> Model:
        """Any other way into a misinformed state, such as a birth or an event, leads to its place instead."""
        formulas, flows, rates = model._formulas, dict(model.flows), dict(model._formulas.flows)
        for name, flow in model.flows.items():
            diverted = replace(flow, targets=tuple(self.places.get(end) or end for end in flow.targets))
            if name in self.flows or self.places.keys() & set(flow.sources) or not any(diverted.change.values()):
                rates[name] = ZERO
            else:
                flows[name] = diverted
        events = {}
        for name, (when, sets) in formulas.events.items():
            kept = {target: value for target, value in sets.items() if target not in self.places}
            for state, place in self.places.items():
                if place is not None and state in sets:
                    kept[place] = add(kept.get(place, symbol(place)), sets[state])
            events[name] = (when, kept)
        variables = {name: ZERO if name in self.places else rate for name, rate in formulas.variables.items()}
        return with_formulas(model, {"flows": rates, "events": events, "variables": variables}, flows=Table(flows))


def without_misinformation(model: Model, burden: Burden) -> Counterfactual | None:
    """Misinformation is a contagion so named, or one of another layer that raises infection, or a flow so named."""
    others = {name: own for name, own in model.contagions.items() if name != burden.contagion}
    each = {name: _emptying(model, own.infected, own.new) for name, own in others.items()}
    names, reason = [name for name in others if FALSEHOOD.search(name)], ""
    if not names:
        apart = [k for k, own in others.items() if burden.layer not in map(model._layer_of.get, own.infected)]
        names = [name for name in apart if _raises_infection(model, burden, each[name])]
        reason = f" ('{listing(names)}' is taken for misinformation, since it raises infection)"
    states = [state for name in names for state in others[name].infected]
    flows = [flow for name in names for flow in others[name].new]
    if not names and not FALSEHOOD.search(burden.contagion):
        flows, reason = [name for name in model.flows if FALSEHOOD.search(name) and _persuades(model, name)], ""
        flows = [name for name in flows if name not in model.contagions[burden.contagion].new]
        states = [state for name in flows for state in _spreaders(model, name)]
    return replace(_emptying(model, states, flows), reason=reason) if states else None


def _spreaders(model: Model, flow: str) -> list[str]:
    parts = walk([model._formulas.flows[flow]])
    met = [part.value for part in parts if part.op in (*PEOPLE_FUNCTIONS, "name") and part.value in model._layer_of]
    own = model.flows[flow]
    layers = {model._layer_of[end] for end in own.targets}
    return [name for name in (*own.targets, *met) if name not in own.sources and model._layer_of[name] in layers]


def _persuades(model: Model, flow: str) -> bool:
    """Whether those who have passed through the flow bring others through it."""
    own = model.flows[flow]
    return bool(own.sources) and bool(set(own.targets) & set(_spreaders(model, flow)[len(own.targets) :]))


def _emptying(model: Model, states: Any, flows: Any) -> Counterfactual:
    states, layer_of = list(dict.fromkeys(states)), model._layer_of
    ordered = sorted(model.flows, key=lambda name: name not in flows)
    steps = [
        (name in flows, source, target)
        for name in ordered
        for source in model.flows[name].sources
        for target in model.flows[name].targets
        if layer_of[source] == layer_of[target]
    ]
    # People go back the way by which misinformation took them. Those who came by illness take the way out instead.
    places: dict[str, str | None] = {t: s for new, s, t in reversed(steps) if new and t in states and s not in states}
    for state in states:
        exits = [t for _, s, t in steps if s == state and t not in states]
        before = [places[s] for _, s, t in steps if t == state and s in places]
        first = [name for name in model.layers.get(layer_of.get(state, ""), ()) if name not in states]
        ill = not any(state in own.infected and set(own.new) & set(flows) for own in model.contagions.values())
        places.setdefault(state, [*(exits if ill else before), *first, None][0])
    return Counterfactual({state: places[state] for state in states}, tuple(flows))


def _raises_infection(model: Model, burden: Burden, without: Counterfactual) -> bool:
    """At a state in which every compartment holds people."""
    start, equations = model._values({}), model._equations
    for members in model.layers.values():
        start |= dict.fromkeys(members, (sum(start[name] for name in members) or 1.0) / len(members))
    rates = [flow_rate(equations, flow) for flow in model.contagions[burden.contagion].new]
    present, absent = (
        evaluate([add(*rates)], {**equations.values(model, values), "t": 0.0})[0]
        for values in (start, start | without.start(start))
    )
    return bool(np.any(present > absent * (1 + 1e-9)))
