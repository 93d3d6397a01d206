"""Runs of a model that start at any time, from any state: what a filter needs of the engine."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from infodemic._engine.integrator import Integrator
from infodemic._inference.noise import Array
from infodemic._model.algebra import add, as_truth, evaluate, exceeds, substitute, where
from infodemic._model.equations import Equations
from infodemic._model.expression import Expr, symbol
from infodemic._model.model import Model, value_at

_ELAPSED = "restart:elapsed"
_MODEL_TIME = {symbol("t"): add(symbol("t"), symbol(_ELAPSED))}
_RTOL, _MOST_STEPS = 1e-7, 100_000
_INSTANT = 1e-7  # of a day


def _held(event: str) -> str:
    return f"restart:held:{event}"


@lru_cache(maxsize=8)
def _restartable(equations: Equations) -> Equations:
    """The engine starts every run at 0 and fires each event that is then true. These equations undo both."""

    def shifted(exprs: Mapping[str, Expr]) -> dict[str, Expr]:
        return dict(zip(exprs, substitute(exprs.values(), _MODEL_TIME), strict=True))

    events = {}
    for name, (when, changes) in equations.events.items():
        free = exceeds(symbol("t"), symbol(_held(name)))
        guarded = {key: where(free, value, symbol(key)) for key, value in shifted(changes).items()}
        events[name] = (substitute([when], _MODEL_TIME)[0], guarded)
    parts = tuple(replace(part, rate=substitute([part.rate], _MODEL_TIME)[0]) for part in equations.transitions)
    return replace(equations, rates=shifted(equations.rates), transitions=parts, events=events, at_start={})


class Stepper:
    """`day` is the length of a day in the model's time. A declared step scales a parameter that is `learnt`."""

    def __init__(self, model: Model, measured: Mapping[str, Expr], day: float, learnt: Collection[str]) -> None:
        self.model, self.day, self.learnt = model, day, learnt
        self.conditions = [as_truth(when) for when, _ in model._equations.events.values()]
        self.restarting = model._with_parts(_equations=_restartable(model._equations))
        self.steps = {name: p.steps for name, p in model.parameters.items() if p.steps}
        self.moving = [*model._equations.rates, *model._changing_parameters]
        self.measured = {f"series:{name}": substitute([expr], _MODEL_TIME)[0] for name, expr in measured.items()}
        self.integrators: dict[int, Integrator] = {}
        self.failure = "an observable is not a finite number."

    def true_events(self, values: Mapping[str, Any], elapsed: int, count: int) -> Array:
        """[run, event]: whether the condition holds an instant after that day's end."""
        truths = evaluate(self.conditions, {**values, "t": (elapsed + _INSTANT) * self.day})
        return np.array([np.broadcast_to(truth, count) for truth in truths]).reshape(-1, count).T

    def run(
        self, values: Mapping[str, Any], spent: Array, elapsed: int, days: int
    ) -> tuple[dict[str, Any], list[Array]]:
        """The values `days` later, and each measured series [run, day] from day 0. `spent` events have fired."""
        start, end = elapsed * self.day, (elapsed + days) * self.day
        given = {**values, _ELAPSED: start}
        # A state that was nudged back over an event's threshold must not fire it a second time.
        holds = np.where(self.true_events(values, elapsed, len(spent)) > 0, _INSTANT * self.day, 2 * end)
        given |= {_held(name): np.where(spent[:, i] > 0, holds[:, i], -1.0) for i, name in enumerate(self.model.events)}
        schedule = {name: self._steps(name, values[name], start, end) for name in self.steps}
        runs = self._integrator(days).run(given, schedule)
        self.failure = next(iter(runs.failures.values()), self.failure)
        after = {**values, **{name: runs.values[name][:, -1] for name in self.moving}}
        return after, [runs.values[name] for name in self.measured]

    def _steps(self, name: str, now: Any, start: float, end: float) -> list[tuple[float, Any]]:
        before = value_at(self.model.parameters[name], start)
        scale = now / before if name in self.learnt and before else 1.0
        return [(time - start, value * scale) for time, value in self.steps[name] if start < time <= end]

    def _integrator(self, days: int) -> Integrator:
        if days not in self.integrators:
            wanted = {name: symbol(name) for name in self.moving} | self.measured
            times = np.arange(days + 1, dtype=np.float64) * self.day
            self.integrators[days] = Integrator(self.restarting, wanted, times, rtol=_RTOL, most_steps=_MOST_STEPS)
        return self.integrators[days]
